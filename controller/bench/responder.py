"""Ask a radio's ZeroMQ responder for one measurement."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from typing import Annotated, ClassVar, TypeVar

import numpy as np
import zmq
from pydantic import BaseModel, Field, ValidationError

from controller import message
from controller.config import Config
from controller.errors import FrameError
from controller.security import Guard
from controller.sockets import Socket, open_socket, receive
from drivers.base import State
from drivers.errors import BoardError, NoReplyError, PortError
from drivers.meters.base import Measurement, Meter, MeterSpec

WAKE_S = 0.1
Decibels = Annotated[float, Field(ge=-1000, le=1000, strict=True, allow_inf_nan=False)]


class _Echo(BaseModel):
    fix: ClassVar[str] = "Echo the request's number, or leave it out."
    probe: int | None = None


class _Power(_Echo):
    fix = 'For source = "power", send one JSON part like {"probe": 17, "power_db": -41.5}.'
    power_db: Decibels | Annotated[list[Decibels], Field(min_length=1, max_length=4096)]


_Reply = TypeVar("_Reply", bound=_Echo)


class Responder(Meter):
    """A radio's own REP socket, which answers with the channel or with power.

    `key` names the setting of its address. `antennas` says what is on the chains, for the request.
    """

    def __init__(
        self, spec: MeterSpec, key: str, config: Config, guard: Guard, antennas: Callable[[], State]
    ) -> None:
        super().__init__(spec)
        self._key, self._guard, self._antennas = key, guard, antennas
        self._binds = key == "csi.bind"
        self._timeout_key = "its timeout_ms" if config.meters else "csi.probe_timeout_ms"
        self.has_phase = config.csi.source == "sounding"
        system = config.build_system()
        self._shape = (system.rf_chains, system.user_antennas) if len(config.meters) < 2 else None
        self._most_bytes = config.csi.max_message_bytes
        self._probe = 0
        self._socket: Socket | None = None

    def connect(self) -> str:
        """Open the socket. The description is empty, since the radio may come later."""
        if self._socket is None:
            # A reply carries its request's id, so ZeroMQ drops one that comes after we have given up on it.
            options = self._guard.options(self._key, self.spec.port, self._binds) | {
                zmq.REQ_RELAXED: 1,
                zmq.REQ_CORRELATE: 1,
                zmq.IMMEDIATE: 1,
                zmq.MAXMSGSIZE: self._most_bytes,
            }
            self._socket = open_socket(
                zmq.REQ, self.spec.port, bind=self._binds, key=self._key, options=options
            )
        return ""

    def measure(self) -> Measurement:
        parts = self._ask()
        if self.has_phase or parts[0] == message.TOPIC:
            return self._channel(parts)
        if len(parts) != 1:
            raise self._unusable(f"it has {len(parts)} parts. {_Power.fix}")
        return Measurement(tuple(np.ravel(self._check(_Power, parts[0]).power_db).tolist()))

    def close(self) -> None:
        """Close the socket, which may be dead behind a tunnel. A bound one stays open until the run ends."""
        if self._socket and (self.stop.is_set() or not self._binds):
            self._socket.close()
            self._socket = None

    def _channel(self, parts: list[bytes]) -> Measurement:
        try:
            reply = message.decode(parts)
        except FrameError as error:
            raise self._unusable(str(error)) from None
        self._check(_Echo, parts[1])
        expected, seen = self._shape, np.asarray(reply.arrays.get("Y", ()), complex)
        if len(reply.arrays) != 1 or seen.ndim not in (2, 3) or expected not in (None, seen.shape[-2:]):
            found = ", ".join(f"{name!r} of shape {np.shape(array)}" for name, array in reply.arrays.items())
            raise self._unusable(
                f"it holds {found}. Send one array Y of shape (chains, user antennas) = {expected}."
            )
        if not np.all(np.abs(seen) < 1e100):
            raise self._unusable("Y holds NaN or infinity. Check the estimator.")
        return Measurement.of_channel(seen, noise_dbm=reply.noise_dbm)

    def _ask(self) -> list[bytes]:
        socket = self._socket
        if socket is None:
            raise PortError("the radio is not connected. Connect to it first.")
        self._probe += 1
        until = time.monotonic() + self.spec.timeout_ms / 1000
        if not self._wait(socket, zmq.POLLOUT, until):
            raise NoReplyError(
                f"no radio is at {self.spec.port}. Start it, with a REP socket on that address."
            )
        request = {"v": 1, "probe": self._probe, "t_ns": time.time_ns(), "antennas": self._antennas()}
        try:
            socket.send(json.dumps(request).encode(), zmq.NOBLOCK)
            while self._wait(socket, zmq.POLLIN, until):
                try:
                    return receive(socket, self._most_bytes, zmq.NOBLOCK)
                except zmq.Again:  # it was a late reply to an earlier probe
                    continue
                except FrameError as error:
                    raise self._unusable(str(error)) from None
        except zmq.Again:  # the radio left between the look and the send
            pass
        raise NoReplyError(
            f"the radio did not answer probe {self._probe} within {self.spec.timeout_ms:g} ms. "
            f"Check that it is running; if it is only slow, raise {self._timeout_key}."
        )

    def _wait(self, socket: Socket, event: int, until: float) -> bool:
        while (left_s := until - time.monotonic()) > 0 and not self.stop.is_set():
            if socket.poll(max(1, round(1000 * min(left_s, WAKE_S))), event):
                return True
        return False

    def _check(self, form: type[_Reply], text: bytes) -> _Reply:
        try:
            reply = form.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"][:1])) or "its text"
            raise self._unusable(f"{where}: {first['msg']}. {form.fix}") from None
        if reply.probe not in (None, self._probe):
            raise self._unusable(
                f"it answers probe {reply.probe}. Measure anew for each request, and echo its number."
            )
        return reply

    def _unusable(self, cause: str) -> BoardError:
        return BoardError(f"the radio's reply to probe {self._probe} is refused: {cause}")
