"""Write notices to the log, at a rate that a person can read."""

from __future__ import annotations

import re
import time
from collections import Counter

from controller.errors import log
from controller.events.observers import Observer
from controller.events.types import Event, Notice

WINDOW_S = 10.0
LINES_PER_CAUSE = 3
LINES_PER_KIND = 30


class FaultLog(Observer):
    """Logs the first few notices of each cause within a window of time, and counts the rest."""

    name = "the log"

    def __init__(self) -> None:
        self._window_end = 0.0
        self._by_cause: Counter[str] = Counter()
        self._by_kind: Counter[str] = Counter()
        self._unlogged: Counter[tuple[str, int]] = Counter()

    def on_event(self, event: Event) -> None:
        if time.monotonic() > self._window_end:
            self._end_window()
        if not isinstance(event, Notice):
            return
        cause = re.sub(r"\d+", "", event.message)
        if self._by_cause[cause] >= LINES_PER_CAUSE or self._by_kind[event.kind] >= LINES_PER_KIND:
            self._unlogged[event.kind, event.level] += 1
            return
        self._by_cause[cause] += 1
        self._by_kind[event.kind] += 1
        log.log(event.level, "%s", event.message, extra={"kind": event.kind})

    def close(self, missed: int, failed: bool) -> None:
        self._end_window()
        super().close(missed, failed)

    def _end_window(self) -> None:
        for (kind, level), count in self._unlogged.items():
            log.log(
                level, "%d more '%s' messages were left out of the log", count, kind, extra={"kind": kind}
            )
        self._by_cause.clear()
        self._by_kind.clear()
        self._unlogged.clear()
        self._window_end = time.monotonic() + WINDOW_S
