"""Ask a radio's ZeroMQ responder for one measurement."""

from __future__ import annotations

import json
import math
import threading
import time
from typing import Annotated, ClassVar, NamedTuple, TypeVar

import numpy as np
import zmq
from pydantic import BaseModel, Field, ValidationError

from controller import message
from controller.config import Config
from controller.errors import FrameError
from controller.model import Complex
from controller.security import Guard
from controller.sockets import Socket, open_socket, receive
from drivers.base import State

WAKE_S = 0.1


class ProbeError(Exception):
    """One probe gave no usable measurement."""


class Measurement(NamedTuple):
    """What a meter saw through the pattern on the boards."""

    power_db: float = math.nan
    channel: Complex | None = None  # (T, U) or (S, T, U), if it has phase
    noise_dbm: float | None = None


class _Echo(BaseModel):
    fix: ClassVar[str] = "Echo the request's number, or leave it out."
    probe: int | None = None


class _Power(_Echo):
    fix = 'For source = "power", send one JSON part like {"probe": 17, "power_db": -41.5}.'
    power_db: Annotated[float, Field(ge=-1000, le=1000, strict=True, allow_inf_nan=False)]


_Reply = TypeVar("_Reply", bound=_Echo)


class Responder:
    """The REP socket at `csi.connect`, which gives the channel in a sounding and the power in a search."""

    def __init__(self, config: Config, stopping: threading.Event, guard: Guard) -> None:
        self._table = config.csi
        self._shape = (config.system.rf_chains, sum(user.antennas for user in config.users))
        self._stopping = stopping
        self._probe = 0
        self._guard = guard
        self._socket = self._open()

    def measure(self, antennas: State) -> Measurement:
        """Raises ProbeError."""
        return (self._channel if self._table.source == "sounding" else self._power)(self._ask(antennas))

    def close(self) -> None:
        self._socket.close()

    def _channel(self, parts: list[bytes]) -> Measurement:
        try:
            reply = message.decode(parts)
        except FrameError as error:
            raise self._unusable(str(error)) from None
        self._check(_Echo, parts[1])
        expected, seen = self._shape, np.asarray(reply.arrays.get("Y", ()), complex)
        if len(reply.arrays) != 1 or seen.ndim > 3 or seen.shape[-2:] != expected:
            found = ", ".join(f"{name!r} of shape {np.shape(array)}" for name, array in reply.arrays.items())
            raise self._unusable(
                f"it holds {found}. Send one array Y of shape (chains, user antennas) = {expected}."
            )
        if not np.all(np.abs(seen) < 1e100):
            raise self._unusable("Y holds NaN or infinity. Check the estimator.")
        return Measurement(channel=seen, noise_dbm=reply.noise_dbm)

    def _power(self, parts: list[bytes]) -> Measurement:
        if len(parts) != 1:
            raise self._unusable(f"it has {len(parts)} parts. {_Power.fix}")
        return Measurement(self._check(_Power, parts[0]).power_db)

    def _open(self) -> Socket:
        table = self._table
        options = self._guard.options(table.endpoint_key, table.endpoint, bool(table.bind))
        # A reply carries its request's id, so ZeroMQ drops one that comes after we have given up on it.
        options |= {
            zmq.REQ_RELAXED: 1,
            zmq.REQ_CORRELATE: 1,
            zmq.IMMEDIATE: 1,
            zmq.MAXMSGSIZE: table.max_message_bytes,
        }
        return open_socket(
            zmq.REQ, table.endpoint, bind=bool(table.bind), key=table.endpoint_key, options=options
        )

    def _reconnect(self) -> None:
        if not self._table.bind:
            self._socket.close()
            self._socket = self._open()

    def _ask(self, antennas: State) -> list[bytes]:
        self._probe += 1
        until = time.monotonic() + self._table.probe_timeout_ms / 1000
        if not self._wait(zmq.POLLOUT, until):
            self._reconnect()  # ZeroMQ gives up for good on a peer that sent too much
            raise ProbeError(
                f"no radio is at {self._table.endpoint}. Start it, with a REP socket on that address."
            )
        request = {"v": 1, "probe": self._probe, "t_ns": time.time_ns(), "antennas": antennas}
        try:
            self._socket.send(json.dumps(request).encode(), zmq.NOBLOCK)
            while self._wait(zmq.POLLIN, until):
                try:
                    return receive(self._socket, self._table.max_message_bytes, zmq.NOBLOCK)
                except zmq.Again:  # it was a late reply to an earlier probe
                    continue
                except FrameError as error:
                    raise self._unusable(str(error)) from None
        except zmq.Again:  # the radio left between the look and the send
            pass
        self._reconnect()  # behind a tunnel, a dead connection looks alive; a late reply is of no use
        raise ProbeError(
            f"the radio did not answer probe {self._probe} within {self._table.probe_timeout_ms:g} ms. "
            "Check that it is running; if it is only slow, raise csi.probe_timeout_ms."
        )

    def _wait(self, event: int, until: float) -> bool:
        while (left_s := until - time.monotonic()) > 0 and not self._stopping.is_set():
            if self._socket.poll(max(1, round(1000 * min(left_s, WAKE_S))), event):
                return True
        return False

    def _check(self, form: type[_Reply], text: bytes) -> _Reply:
        try:
            reply = form.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"])) or "its text"
            raise self._unusable(f"{where}: {first['msg']}. {form.fix}") from None
        if reply.probe not in (None, self._probe):
            raise self._unusable(
                f"it answers probe {reply.probe}. Measure anew for each request, and echo its number."
            )
        return reply

    def _unusable(self, cause: str) -> ProbeError:
        return ProbeError(f"the radio's reply to probe {self._probe} is refused: {cause}")
