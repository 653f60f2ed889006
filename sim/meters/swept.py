"""What emulated VNAs and spectrum analysers share: a SCPI parser, a sweep that takes time, and faults.

They omit calibration, a second channel and any dependence on frequency, and serve one client at a time.
"""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from time import monotonic
from typing import Any, Literal, Self

import numpy as np

from drivers.errors import MismatchError
from drivers.meters.base import MeterSpec
from sim.boards.server import PortServer
from sim.meters.base import Signal
from sim.meters.scpi import UNDEFINED, ScpiFault, header_pattern, number

LOWEST_HZ, HIGHEST_HZ = 9e3, 110e9
AVERAGES = 8
_OVERLOAD_GAIN = 10.0  # +20 dBm
_FREE_RUN_S = 0.05  # how long a continuous sweep takes at the least
_COMMAND_ERROR = 32

Reply = str | bytes | None
Handler = Callable[[str], Reply]


class _Busy(Exception):
    """The command waits for the sweep, and so do all behind it."""


class SweptInstrument(ABC):
    """An emulated SCPI instrument that serves `port` inside a `with` block.

    It starts as someone left it: sweeping continuously, with averaging on and an old trace. A sweep takes
    `sweep_s`, and the trace changes only when it ends. `spec.model` chooses the family.
    """

    identities: Mapping[str, str]  # by model; the first is the default
    joiner = b";"  # between the replies to one line

    def __init__(self, spec: MeterSpec, signal: Signal, sweep_s: float = 0.0) -> None:
        self.model = (spec.model or next(iter(self.identities))).lower()
        if self.model not in self.identities:
            raise MismatchError(
                f"there is no model {spec.model!r}. Set `model` to one of {', '.join(self.identities)}."
            )
        self.identity = self.identities[self.model]
        self.spec, self.signal, self.sweep_s = spec, signal, sweep_s
        #: What the front panel shows. Tests may read and change it.
        self.settings: dict[str, Any] = {"continuous": True, "format": "ASC", "order": "NORM"}
        self.errors: deque[str] = deque(maxlen=100)
        #: The latest lines received.
        self.heard: deque[str] = deque(maxlen=4096)
        #: How many triggered sweeps have ended.
        self.sweeps = 0
        self.overloaded = False
        self._commands: dict[re.Pattern[str], Handler] = {}
        self._now = self._running_since = monotonic()
        self._ends_at, self._awaited = math.inf, False
        self._partial: bytes = b""
        self._queue: deque[tuple[str, str] | None] = deque()  # headers and arguments; None ends a line
        self._replies: list[bytes] = []
        self._silent, self._resumed_at = False, math.inf
        self._garbling: str | None = None
        self._learn_common()
        self._learn()

    def __enter__(self) -> Self:
        self._server = PortServer(self.receive, b"\n", math.inf, tcp=True, timed=self)
        self.port = self._server.port
        return self

    def __exit__(self, *_: object) -> None:
        self._server.close()

    def silence(self) -> None:
        """Hang. What is asked meanwhile is answered late, after `resume`, to whoever is then connected."""
        self._silent = True

    def resume(self) -> None:
        self._resumed_at, self._silent = monotonic(), False
        self._server.wake()

    def unplug(self) -> None:
        self._server.unplug()

    def replug(self) -> None:
        self._server.replug()

    def garble(self, how: Literal["noise", "short"] = "noise") -> None:
        """Spoil the next reply to a data query: overwrite its last bytes, or lose its second half."""
        self._garbling = how

    def forget(self, header: str) -> None:
        """Become a model that does not know this command or query."""
        self._commands = {known: run for known, run in self._commands.items() if not known.fullmatch(header)}

    @property
    def wake_at(self) -> float:
        return min(self._ends_at, math.inf if self._silent else self._resumed_at)

    def advance(self, now: float) -> bytes:
        self._now = max(self._now, now)
        if self._resumed_at <= self._now:
            self._resumed_at = math.inf
        self._end_sweep_if_due()
        return self._work()

    def receive(self, data: bytes) -> bytes:
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in filter(None, (line.decode("ascii", "replace").strip() for line in lines)):
            self.heard.append(line)
            path = ""  # a header with no leading colon goes on from the one before
            for command in filter(None, map(str.strip, line.split(";"))):
                header, _, argument = command.partition(" ")
                if not header.startswith("*"):
                    header = header[1:] if header.startswith(":") else path + header
                    path = header[: header.rfind(":") + 1]
                self._queue.append((header.upper(), argument.strip()))
            self._queue.append(None)
        return self._work()

    @abstractmethod
    def _learn(self) -> None:
        """Declare the model's commands and settings."""

    @abstractmethod
    def _store(self, gains: np.ndarray) -> None:
        """Take a finished sweep into the trace."""

    def _command(self, notation: str, run: Handler) -> None:
        self._commands[header_pattern(notation)] = run

    def _setting(self, notation: str, key: str, parse: Callable[[str], Any], start: Any) -> None:
        """A command that sets `settings[key]`, and its query."""
        self.settings[key] = start
        self._command(notation, lambda argument: self.settings.update({key: parse(argument)}))
        self._command(f"{notation}?", lambda _: self._shown(self.settings[key]))

    def _facts(self, replies: Mapping[str, str | None]) -> None:
        """Queries with a fixed reply, and commands with no effect, which other programs' drivers send."""
        for notation, reply in replies.items():
            self._command(notation, partial(lambda fixed, _: fixed, reply))

    def _shown(self, value: Any) -> str:
        return str(int(value) if isinstance(value, bool) else value)

    def _learn_common(self) -> None:
        self._command("*IDN?", lambda _: self.identity)
        self._command("*CLS", lambda _: self.errors.clear())
        self._command("*ESR?", self._event_register)
        self._command("*OPC?", lambda _: self._once_done("1"))
        self._command("*WAI", lambda _: self._once_done(None))
        self._command(
            "SYSTem:ERRor[:NEXT]?", lambda _: self.errors.popleft() if self.errors else '+0,"No error"'
        )

    def _learn_frequency(self, path: str, start: str = "STARt") -> None:
        """To keep the sweep in range, a new centre narrows the span, and a new span moves the centre."""
        settings = self.settings

        def centre(argument: str) -> float:
            hertz = number(LOWEST_HZ, HIGHEST_HZ)(argument)
            settings["span_hz"] = min(settings["span_hz"], 2 * (hertz - LOWEST_HZ), 2 * (HIGHEST_HZ - hertz))
            return hertz

        def span(argument: str) -> float:
            half = number(0, HIGHEST_HZ - LOWEST_HZ)(argument) / 2
            settings["centre_hz"] = min(max(settings["centre_hz"], LOWEST_HZ + half), HIGHEST_HZ - half)
            return 2 * half

        self._setting(f"{path}:CENTer", "centre_hz", centre, 3e9)
        self._setting(f"{path}:SPAN", "span_hz", span, 1e9)
        self._command(f"{path}:{start}?", lambda _: str(settings["centre_hz"] - settings["span_hz"] / 2))
        self._command(f"{path}:STOP?", lambda _: str(settings["centre_hz"] + settings["span_hz"] / 2))

    def _event_register(self, _: str) -> str:
        events = _COMMAND_ERROR if self.errors else 0
        self.errors.clear()
        return str(events)

    def _once_done(self, reply: Reply) -> Reply:
        if self._awaited and self._sweeping:
            raise _Busy
        return reply

    @property
    def _sweeping(self) -> bool:
        return self._ends_at < math.inf

    @property
    def _running_free(self) -> bool:
        return bool(self.settings["continuous"])

    def _start_sweep(self, awaited: bool = True) -> None:
        self._running_since, self._ends_at, self._awaited = self._now, self._now + self.sweep_s, awaited
        self._end_sweep_if_due()

    def _abort(self, _: str = "") -> None:
        self._ends_at = math.inf

    def _end_sweep_if_due(self) -> None:
        if self._ends_at <= self._now:
            self._sample(self._running_since, self._ends_at)
            self._running_since, self._ends_at = self._ends_at, math.inf
            self.sweeps += 1

    def _sample(self, start: float, end: float) -> None:
        points = self.settings["points"]
        gains = np.array([self.signal.read(start + (end - start) * n / points) for n in range(points)])
        self.overloaded = bool((np.abs(gains) > _OVERLOAD_GAIN).any())
        self._store(gains)

    def _catch_up(self) -> None:
        """Take in the last continuous sweep that has ended. They are worked out only when asked for."""
        period = max(self.sweep_s, _FREE_RUN_S)
        if (
            self._running_free
            and not self._sweeping
            and (ended := (self._now - self._running_since) // period)
        ):
            self._running_since += ended * period
            self._sample(self._running_since - period, self._running_since)

    def _encoded(self, numbers: np.ndarray, length_digits: int = 0, text_only: bool = False) -> bytes:
        """A data reply in the format and byte order that are set."""
        if text_only or self.settings["format"].startswith("ASC"):
            return self._spoilt(",".join(f"{value:+.11E}" for value in numbers.ravel()).encode())
        order = "<" if self.settings["order"] == "SWAP" else ">"
        data = numbers.astype(f"{order}f{4 if self.settings['format'].endswith('32') else 8}").tobytes()
        length = str(len(data)).zfill(length_digits)
        return f"#{len(length)}{length}".encode() + self._spoilt(data)

    def _spoilt(self, data: bytes) -> bytes:
        how, self._garbling = self._garbling, None
        if how == "short":
            return data[: len(data) // 2]
        return data[:-8] + b"\xff" * min(8, len(data)) if how else data

    def _work(self) -> bytes:
        said = b""
        while self._queue and not self._silent:
            if (command := self._queue[0]) is None:
                said += self.joiner.join(self._replies) + b"\n" if self._replies else b""
                self._replies.clear()
            else:
                try:
                    if (reply := self._run(*command)) is not None:
                        self._replies.append(reply.encode() if isinstance(reply, str) else reply)
                except _Busy:
                    break
                except ScpiFault as fault:
                    self.errors.append(str(fault))
                    while self._queue[1] is not None:
                        self._queue.popleft()
            self._queue.popleft()
        return said

    def _run(self, header: str, argument: str) -> Reply:
        for pattern, run in self._commands.items():
            if pattern.fullmatch(header):
                return run(argument)
        raise ScpiFault(UNDEFINED)
