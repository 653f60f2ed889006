"""Fresh readings from a meter that may be late, or give its last value again."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from controller.search.meter_check import (
    COARSE_DB,
    FlatError,
    MeterReport,
    Seen,
    honest_change_db,
    same,
    step_of,
)

Told = TypeVar("Told", bound=Seen)

_REREADS, _COARSE_REREADS, _FIRST_REREADS = 8, 2, 3
# So many values that stand when read again end the re-reading. Each one caught allows as many more.
_TRUST = 4
_STUCK_PATTERNS = 10


class Freshness:
    """Decides how often a meter is asked for one reading, from its check and from what it has done since."""

    def __init__(self) -> None:
        self.report: MeterReport | None = None
        self.requests = 0  # that the meter has answered
        self.unchanged = 0  # how many changes of pattern the last value has outlasted
        self._last: Seen | None = None
        self._pattern: Hashable = None
        self._levels: deque[tuple[float, ...]] = deque(maxlen=16)  # the latest that differed
        self._readings = self._rereads = self._caught = self._stood = 0

    @property
    def least_cost(self) -> int:
        """The requests that one reading takes if nothing repeats."""
        return 1 + (self.report.lag if self.report else 0)

    @property
    def cost(self) -> float:
        """The requests that one reading is expected to take."""
        return self.least_cost + (self._rereads / (self._readings + 1) if self.repeats else 0)

    @property
    def repeats(self) -> bool:
        return bool(self._caught or (self.report and self.report.repeats))

    def adopt(self, report: MeterReport) -> None:
        self.report, self.unchanged = report, 0
        self._readings = self._rereads = self._stood = 0

    def note(self, pattern: Hashable, seen: Seen) -> bool:
        """Count one answer, to a request under this pattern. Returns whether it differs from the last."""
        changed = self._last is None or not same(seen, self._last)
        if changed:
            self._levels.append(seen.power_db)
        self.unchanged = 0 if changed else self.unchanged + (pattern != self._pattern)
        self.requests, self._last, self._pattern = self.requests + 1, seen, pattern
        return changed

    def read(self, pattern: Hashable, request: Callable[[], Told], most: float = math.inf) -> Told:
        """Calls `request`, with the pattern on the boards, until its answer is fresh.

        It asks again only within `most` requests. Raises FlatError if a noisy meter has stuck.
        """
        moved, until = pattern != self._pattern, self.requests + most
        for _ in range(self.least_cost):
            seen = request()
            changed = self.note(pattern, seen)
        self._readings += 1
        if changed or not (moved or (self.repeats and self._is_noisy())):
            return seen
        if self.unchanged >= _STUCK_PATTERNS and self._is_noisy():
            raise FlatError(f"the meter has read {seen.power_db[0]:.2f} dB for {self.unchanged} patterns")
        doubted, step_db = seen, step_of(self._levels)
        for _ in range(self._patience(step_db)):
            if changed or self.requests >= until:
                break
            seen = request()
            changed = self.note(pattern, seen)
            self._rereads += 1
        honest_db = honest_change_db(step_db, self.report.noise_db if self.report else 0)
        if changed and np.abs(np.subtract(seen.power_db, doubted.power_db)).max() >= honest_db:
            self._caught += 1
        elif seen is not doubted:
            self._stood += 1
        return seen

    def _patience(self, step_db: float | None) -> int:
        """How often to ask again. A coarse or noise-free meter earns trust: its equal values are true."""
        if self._stood >= _TRUST * (1 + self._caught):
            return 0
        if (step_db or 0) >= COARSE_DB:
            return _COARSE_REREADS + self.repeats
        return _REREADS if self.repeats or self._is_noisy() else _FIRST_REREADS

    def _is_noisy(self) -> bool:
        """Whether two true readings are hardly ever equal."""
        return bool(self.report and self.report.noise_db > 3 * (self.report.step_db or 1e-6))
