"""The readings of the latest search, in constant memory, for whatever shows or reports them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

RANDOM_REASONS = ("check", "random")
HOLD_REASON = "hold"  # such a reading watches a search's result, and is no part of a search
GIVEN_UP_STATES = ("restored", "stale")  # the reasons of a state that follows a search with no record
MAX_POINTS = 600


def shown_db(power_db: Sequence[float]) -> float:
    """The one number that stands for a reading, given the power of each receiver."""
    return power_db[0]


class Point(NamedTuple):
    """One reading of a search."""

    number: int  # from 1
    level_db: float
    best_db: float  # of this reading and all before it
    random: bool


class Course:
    """The search under way, or else the last. One thread adds, and any may read."""

    def __init__(self) -> None:
        self.last: Point | None = None
        #: The mean power of random patterns, from the latest search that read any.
        self.random_db: float | None = None
        self._kept: list[Point] = []
        self._stride = 1
        self._random_count = 0
        self._ended = True

    def add(self, reason: str, level_db: float) -> None:
        if reason == HOLD_REASON:
            return
        before = None if self._ended else self.last
        if not before:
            self._kept, self._stride, self._random_count, self._ended = [], 1, 0, False
        number, best_db = (before.number + 1, max(before.best_db, level_db)) if before else (1, level_db)
        self.last = point = Point(number, level_db, best_db, reason in RANDOM_REASONS)
        if point.random:
            self._add_random(level_db)
        if (number - 1) % self._stride == 0:
            self._kept.append(point)
        if len(self._kept) >= MAX_POINTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def end(self) -> None:
        """The next reading starts another search."""
        self._ended = True

    def points(self) -> list[Point]:
        """Every reading; of a long search, an even sample and the last."""
        kept, last = self._kept.copy(), self.last
        return [*kept, last] if kept and last and last.number > kept[-1].number else kept

    def gain_db(self, level_db: float) -> float | None:
        """How far a level lies above that of random patterns."""
        return None if self.random_db is None else level_db - self.random_db

    def _add_random(self, level_db: float) -> None:
        count, mean_db = self._random_count, self.random_db
        if count and mean_db is not None:
            top = max(mean_db, level_db)  # powers relative to it cannot overflow
            total = count * 10 ** ((mean_db - top) / 10) + 10 ** ((level_db - top) / 10)
            level_db = top + 10 * math.log10(total / (count + 1))
        self.random_db, self._random_count = level_db, count + 1
