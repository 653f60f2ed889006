"""What happened in a run, passed to observers that can never hold the loop up."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.csi.frame import Frame
from controller.model import Complex

log = logging.getLogger("risctl")

Record = dict[str, Any]

IN_FORCE = ("applied", "unverified")  # the statuses of a design that the boards took
OUTCOMES = ("applied", "solved", "unverified", "failed", "error", "superseded", "dropped", "rejected")

# Observers collect events in batches, so that no event wakes a thread while a frame is being served.
COLLECT_S = 0.02
MAX_WAITING_EVENTS = 2048
LAST_WORDS_S = 2.0
# A source that takes turns with the observers pauses this often. If it fails to, they go on by themselves.
TURN_S, LONGEST_TURN_S = 0.05, 0.25
EVENTS_IN_A_TURN = 256


def precoders_of(record: Record) -> tuple[Complex, ...]:
    return tuple(np.array(p["re"], float) + 1j * np.array(p["im"], float) for p in record["precoders"])


@dataclass(frozen=True, slots=True)
class Served:
    record: Record
    frame: Frame | None


@dataclass(frozen=True, slots=True)
class StateChange:
    state: Record


@dataclass(frozen=True, slots=True)
class Notice:
    """A fault, or with level INFO the news that one has passed."""

    kind: str
    message: str
    level: int = logging.WARNING
    t_ns: int = field(default_factory=time.time_ns)


Event = Served | StateChange | Notice
Observer = Callable[[Event], None]


class _Outlet:
    """One observer, on a thread of its own."""

    def __init__(self, observer: Observer) -> None:
        self.waiting: deque[Event] = deque()
        self.quiet_until = 0.0  # on time.monotonic
        self._observer = observer
        self._closing = False
        self._called, self._caught_up = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._run, name="observer", daemon=True)
        self.thread.start()

    def catch_up(self, stop: threading.Event) -> None:
        while self.waiting and not stop.is_set():
            self._caught_up.clear()
            self._called.set()
            self._caught_up.wait(COLLECT_S)

    def close(self) -> None:
        self._closing = True
        self._called.set()

    def _run(self) -> None:
        closing = False
        while not closing:
            if self._called.wait(max(COLLECT_S, self.quiet_until - time.monotonic())):
                self._called.clear()
            elif time.monotonic() < self.quiet_until and not self._closing:
                continue
            closing = self._closing
            while self.waiting:
                try:
                    self._observer(self.waiting[0])
                except Exception:
                    log.exception("an observer of the loop failed")
                self.waiting.popleft()
            self._caught_up.set()


class Journal:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._outlets: list[_Outlet] = []
        self._turn_ends = 0.0

    def observe(self, observer: Observer) -> None:
        self._outlets.append(_Outlet(observer))

    def emit(self, event: Event) -> None:
        for outlet in self._outlets:
            if len(outlet.waiting) < MAX_WAITING_EVENTS:
                outlet.waiting.append(event)
            else:
                self.count("unobserved")

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[name] += amount

    def counts(self) -> Counter[str]:
        with self._lock:
            return self._counts.copy()

    def fault(self, kind: str, message: str) -> None:
        self.emit(Notice(kind, message))

    def note(self, kind: str, message: str) -> None:
        self.emit(Notice(kind, message, logging.INFO))

    def reject(self, seq: int | None, cause: Exception) -> None:
        self.count("rejected")
        self.fault("rejected", f"rejected {'a frame' if seq is None else f'frame {seq}'}: {cause}")

    def take_turn(self, stop: threading.Event) -> None:
        """For a source that has time to wait, before each frame. Observers then work only while it pauses.

        So a slow one misses nothing, and none takes the GIL from a solver that has a budget.
        """
        crowded = any(len(outlet.waiting) > EVENTS_IN_A_TURN for outlet in self._outlets)
        if crowded or time.monotonic() > self._turn_ends:
            self.wait_for_observers(stop)
            self._turn_ends = time.monotonic() + TURN_S
            for outlet in self._outlets:
                outlet.quiet_until = time.monotonic() + LONGEST_TURN_S

    def wait_for_observers(self, stop: threading.Event) -> None:
        for outlet in self._outlets:
            outlet.catch_up(stop)

    def close(self) -> None:
        outlets, self._outlets = self._outlets, []
        for outlet in outlets:
            outlet.close()
        for outlet in outlets:
            outlet.thread.join(LAST_WORDS_S)
            if missed := len(outlet.waiting):
                self.count("unobserved", missed)
        if outlets and (missed := self.counts()["unobserved"]):
            log.warning(
                "a reader of this run, such as stdout, fell behind and missed %d events. "
                "Read faster, or keep the run with --record.",
                missed,
                extra={"kind": "unobserved"},
            )
