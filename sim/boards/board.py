"""A device behind a port, with a record of what it has put on the air."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from time import monotonic
from typing import Self

from drivers.base import BoardSpec, State
from drivers.errors import MismatchError
from sim.boards.device import Device
from sim.boards.native import NativeDevice
from sim.boards.server import PortServer

HISTORY_LENGTH = 2048

_DEVICES: dict[str, Callable[[BoardSpec], Device]] = {"native": NativeDevice}


class EmulatedBoard:
    """Serves `port` inside a `with` block. Times are those of time.monotonic(); any thread may call."""

    port: str

    def __init__(self, driver: str, spec: BoardSpec, settle_ms: float = 0.0, tcp: bool = False) -> None:
        if driver not in _DEVICES:
            raise MismatchError(
                f"The driver {driver!r} has no emulator. Set `port` to a real port, "
                f"or `driver` to one of: {', '.join(_DEVICES)}."
            )
        self._device = _DEVICES[driver](spec)
        self._baud = spec.baud
        self._settle_s = settle_ms / 1000
        self._tcp = tcp
        self._lock = threading.Lock()
        #: Each change of state, with the time at which it has settled. Copy it before iterating.
        self.history: deque[tuple[float, State]] = deque(
            [(monotonic(), self._device.latched)], maxlen=HISTORY_LENGTH
        )

    def __enter__(self) -> Self:
        self._server = PortServer(self._receive, self._device.terminator, self._baud, self._tcp)
        self.port = self._server.port
        return self

    def __exit__(self, *exception: object) -> None:
        self._server.close()

    @property
    def latched(self) -> State:
        """What the board holds, settled or not."""
        with self._lock:
            return self._device.latched

    def state_at(self, t: float) -> State:
        """The state on the air at `t`, or the oldest one remembered if `t` is before it."""
        with self._lock:
            return next((state for since, state in reversed(self.history) if since <= t), self.history[0][1])

    def changes_between(self, start: float, end: float) -> list[float]:
        """The times in (start, end] at which the state on the air changes, in order."""
        with self._lock:
            recent = takewhile(lambda entry: entry[0] > start, reversed(self.history))
            return [since for since, _ in recent if since <= end][::-1]

    def reboot(self) -> None:
        with self._lock:
            self._device.reboot()
            self._note_change()

    def trigger(self) -> None:
        with self._lock:
            self._device.trigger()
            self._note_change()

    def _receive(self, data: bytes) -> bytes:
        with self._lock:
            reply = self._device.receive(data)
            self._note_change()
        return reply

    def _note_change(self) -> None:
        if self._device.latched != self.history[-1][1]:
            self.history.append((monotonic() + self._settle_s, self._device.latched))
