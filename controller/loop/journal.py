"""What happened in a run, passed to observers that can never hold the loop up."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from controller.csi.frame import Frame

log = logging.getLogger("risctl")

Record = dict[str, Any]

OUTCOMES = ("applied", "solved", "unverified", "failed", "error", "superseded", "dropped", "rejected")

# Observers collect events in batches, so that no event wakes a thread while a frame is being served.
COLLECT_S = 0.02
MAX_WAITING_EVENTS = 2048
LAST_WORDS_S = 2.0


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
        self.closing = threading.Event()
        self._observer = observer
        self.thread = threading.Thread(target=self._run, name="observer", daemon=True)
        self.thread.start()

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self.closing.wait(COLLECT_S)
            while self.waiting:
                try:
                    self._observer(self.waiting[0])
                except Exception:
                    log.exception("an observer of the loop failed")
                self.waiting.popleft()


class Journal:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._outlets: list[_Outlet] = []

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

    def wait_for_observers(self, stop: threading.Event, behind: int = 256) -> None:
        """For a source that has time to wait, so that a slow observer misses nothing."""
        while any(len(outlet.waiting) > behind for outlet in self._outlets) and not stop.wait(COLLECT_S):
            pass

    def close(self) -> None:
        for outlet in self._outlets:
            outlet.closing.set()
        for outlet in self._outlets:
            outlet.thread.join(LAST_WORDS_S)
