"""A device behind a port, with a record of what it has put on the air."""

from __future__ import annotations

import math
import threading
from collections import Counter, deque
from itertools import takewhile
from time import monotonic
from typing import Self

from controller.config.simulation import FaultsTable
from drivers.base import BoardSpec, State
from drivers.catalogue import Catalogue
from drivers.errors import MismatchError
from sim.boards.bootloader import MegaDevice
from sim.boards.device import Device, Timed
from sim.boards.faults import Line, Outages
from sim.boards.server import PortServer

HISTORY_LENGTH = 2048

_DEVICES = Catalogue(
    "risctl.emulators",
    {
        "native": "sim.boards.native:NativeDevice",
        "opensourceris": "sim.boards.opensourceris:OpenSourceRisDevice",
        "scpi": "sim.boards.scpi:ScpiDevice",
        "minicircuits": "sim.boards.minicircuits:MiniCircuitsDevice",
    },
)
_DEVICE_NEEDS = ("terminator", "latched", "receive", "reboot")


class EmulatedBoard:
    """An emulated board that serves `port` inside a `with` block, and remembers its past states.

    Times are those of time.monotonic(). Any thread may call.
    """

    port: str

    def __init__(
        self,
        driver: str,
        spec: BoardSpec,
        settle_ms: float = 0.0,
        tcp: bool = False,
        faults: FaultsTable | None = None,
        seed: str = "",
    ) -> None:
        if driver not in _DEVICES:
            raise MismatchError(
                f"The driver {driver!r} has no emulator. Set `port` to a real port, "
                f"or `driver` to one of: {', '.join(_DEVICES.names())}."
            )
        mega = driver == "native" and faults and faults.bootloader
        self.device: Device = MegaDevice(spec) if mega else _DEVICES.create(driver, spec)
        if lacks := [name for name in _DEVICE_NEEDS if not hasattr(self.device, name)]:
            raise MismatchError(f"The emulator of {driver!r} lacks {', '.join(lacks)}. Repair the plug-in.")
        self._timed = self.device if isinstance(self.device, Timed) else None
        tcp_only = getattr(self.device, "tcp_only", False)
        self._baud = math.inf if tcp_only else spec.baud
        self._settle_s = settle_ms / 1000
        self._tcp = tcp or tcp_only
        self._unsent = b""
        self._server: PortServer | None = None
        self._faults, self._seed = faults, seed
        self._outages: Outages | None = None
        self._unplugged = False
        #: How often each kind of fault has struck, and how many "frames" were "damaged".
        self.injected: Counter[str] = Counter()
        self._line = Line(faults or FaultsTable(), seed, self.injected)
        self._lock = threading.Lock()
        #: Each change of state, with the time at which it has settled. Copy it before iterating.
        self.history: deque[tuple[float, State]] = deque(
            [(monotonic(), self.device.latched)], maxlen=HISTORY_LENGTH
        )

    def __enter__(self) -> Self:
        self._server = PortServer(
            self._receive,
            self.device.terminator,
            self._baud,
            self._tcp,
            greeting=getattr(self.device, "greeting", b""),
            timed=self if self._timed else None,
            line=self._line if self._faults else None,
        )
        self.port = self._server.port
        if self._faults:
            self._outages = Outages(self, self._faults, self._seed)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._outages:
            self._outages.close()
        server, self._server = self._server, None
        if server is not None:
            server.close()

    @property
    def latched(self) -> State:
        """What the board holds, settled or not."""
        with self._lock:
            return self.device.latched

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
        self.injected["reboot"] += 1
        self._power_up()

    def silence(self, hears: bool = False) -> None:
        """Send no replies until `resume`. A board that `hears` still obeys its commands."""
        self.injected["silence"] += 1
        self._line.deaf, self._line.mute = not hears, True
        if self._server:
            self._server.line = self._line

    def resume(self) -> None:
        self._line.deaf = self._line.mute = False

    def unplug(self) -> None:
        """The port is gone until `replug`. One thread at a time may call these two."""
        if self._server and not self._unplugged:
            self.injected["unplug"] += 1
            self._unplugged = True
            self._server.unplug()

    def replug(self) -> None:
        """The board comes back as after a power cut."""
        if self._server and self._unplugged:
            self._unplugged = False
            self._power_up()
            self._server.replug()

    def _power_up(self) -> None:
        with self._lock:
            if self._timed:
                self._unsent += self._timed.advance(monotonic())
            self.device.reboot()
            self._note_change()
        if self._timed and (server := self._server):
            server.wake()

    @property
    def wake_at(self) -> float:
        with self._lock:
            return self._timed.wake_at if self._timed else math.inf

    def advance(self, now: float) -> bytes:
        with self._lock:
            said, self._unsent = self._unsent, b""
            if self._timed:
                said += self._timed.advance(now)
                self._note_change()
        return said

    def _receive(self, data: bytes) -> bytes:
        with self._lock:
            reply = self.device.receive(data)
            self._note_change()
        return reply

    def _note_change(self) -> None:
        if self.device.latched != self.history[-1][1]:
            self.history.append((monotonic() + self._settle_s, self.device.latched))
