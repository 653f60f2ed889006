"""Seeded faults: damage on a board's line, and outages of the whole board."""

from __future__ import annotations

import random
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Protocol

from controller.config.simulation import FaultsTable


class Line:
    """Damages, delays and repeats the messages on a line. The same seed and traffic give the same faults."""

    def __init__(self, faults: FaultsTable, seed: str, injected: Counter[str]) -> None:
        self.faults = faults
        self.deaf = self.mute = False
        self._random = random.Random(seed)
        self._injected = injected

    def to_board(self, command: bytes) -> bytes:
        return b"" if self.deaf else self._damage(command)

    def to_host(self, reply: bytes) -> tuple[bytes, float]:
        """The bytes that leave, and after how many seconds. Later replies queue behind them."""
        if self.mute or not reply:
            return b"", 0.0
        delay_s = self.faults.late_ms / 1000 if self._happens("late") else 0.0
        return self._damage(reply) + (reply if self._happens("repeat") else b""), delay_s

    def _damage(self, frame: bytes) -> bytes:
        data, pick = bytearray(frame), self._random.randrange
        if self._happens("change"):
            data[pick(len(data))] ^= pick(1, 256)
        if self._happens("insert"):
            data.insert(pick(len(data)), pick(256))
        if self._happens("lose"):
            del data[pick(len(data))]
        self._injected.update(frames=1, damaged=int(data != frame))
        return bytes(data)

    def _happens(self, kind: str) -> bool:
        happens: bool = self._random.random() < getattr(self.faults, kind)
        if happens:
            self._injected[kind] += 1
        return happens


class Victim(Protocol):
    """A board that can be rebooted, silenced and unplugged."""

    def reboot(self) -> None: ...
    def silence(self) -> None: ...
    def resume(self) -> None: ...
    def unplug(self) -> None: ...
    def replug(self) -> None: ...


def suffer(board: Victim, kind: str, wait: Callable[[], object]) -> None:
    """Put a board through one "reboot", "silence" or "unplug". The last two last until `wait` returns."""
    if kind == "reboot":
        board.reboot()
        return
    begin, end = (board.silence, board.resume) if kind == "silence" else (board.unplug, board.replug)
    begin()
    wait()
    end()


class Outages:
    """A thread that reboots, silences and unplugs a board at seeded times, one at a time, until `close`."""

    def __init__(self, board: Victim, faults: FaultsTable, seed: str) -> None:
        periods = {kind: getattr(faults, f"{kind}_every_s") for kind in ("reboot", "silence", "unplug")}
        self._periods = {kind: period for kind, period in periods.items() if period}
        self._board = board
        self._faults = faults
        self._random = random.Random(f"{seed} outages")
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="outages", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        started = monotonic()
        due = {kind: self._gap_s(kind) for kind in self._periods}
        free_at = 0.0  # planned, not measured, so that the order depends on the seed alone
        while due:
            kind = min(due, key=due.__getitem__)
            begins = max(due[kind], free_at)
            if self._closing.wait(max(0.0, started + begins - monotonic())):
                return
            lasts_s = getattr(self._faults, f"{kind}_ms", 0) / 1000
            suffer(self._board, kind, partial(self._closing.wait, lasts_s))
            free_at = begins + lasts_s
            due[kind] = free_at + self._gap_s(kind)

    def _gap_s(self, kind: str) -> float:
        return self._periods[kind] * self._random.uniform(0.5, 1.5)
