"""The readings of the latest search, in constant memory, for whatever shows or reports them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.config.goal import Goal
from controller.errors import InputError

RANDOM_REASONS = ("check", "random")
HOLD_REASON = "hold"  # such a reading watches a search's result, and is no part of a search
GIVEN_UP_STATES = ("restored", "stale")  # the reasons of a state that follows a search with no record
MAX_POINTS = 600
LN_PER_DB = np.log(10) / 10


def score_of(goal: Goal, powers_db: Sequence[float]) -> float | None:
    """The score of a reading, or None if it lacks a receiver that the goal names."""
    try:
        return float(goal.score_db(powers_db))
    except InputError:
        return None


def score_name(goal: Goal) -> str:
    """What users call the score. By default it is just the power of receiver 0."""
    return "power" if goal.strong == (0,) and not goal.weak else "score"


def goal_in_words(goal: Goal) -> str:
    """Such as "receiver 0 strong; receivers 1, 2 weak, down to -90 dB"."""
    parts = [
        f"receiver{'s' * (len(receivers) > 1)} {', '.join(map(str, receivers))} {wish}"
        for wish, receivers in (("strong", goal.strong), ("weak", goal.weak))
        if receivers
    ]
    return "; ".join(parts) + ("" if goal.floor_db is None else f", down to {goal.floor_db:g} dB")


class Point(NamedTuple):
    """One reading of a search."""

    number: int  # from 1
    score_db: float
    best_db: float  # of this reading and all before it
    random: bool


class Course:
    """The search under way, or else the last. One thread adds, and any may read."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.last: Point | None = None
        #: The score of each receiver's mean power through random patterns, in the last search with any.
        self.random_db: float | None = None
        self._kept: list[Point] = []
        self._stride = 1
        self._random_count = 0
        self._random_sums = np.empty(0)  # the logarithm of each receiver's sum, which cannot overflow
        self._ended = True

    def add(self, reason: str, powers_db: Sequence[float]) -> None:
        if reason == HOLD_REASON or (score_db := score_of(self.goal, powers_db)) is None:
            return
        before = None if self._ended else self.last
        if not before:
            self._kept, self._stride, self._random_count, self._ended = [], 1, 0, False
        number, best_db = (before.number + 1, max(before.best_db, score_db)) if before else (1, score_db)
        self.last = point = Point(number, score_db, best_db, reason in RANDOM_REASONS)
        if point.random:
            self._add_random(powers_db)
        if (number - 1) % self._stride == 0:
            self._kept.append(point)
        if len(self._kept) >= MAX_POINTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def end(self, random_db: float | None = None) -> None:
        """The next reading starts another search. `random_db` is the ended search's own figure for it."""
        self._ended = True
        if random_db is not None:
            self.random_db = random_db

    def points(self) -> list[Point]:
        """Every reading; of a long search, an even sample and the last."""
        kept, last = self._kept.copy(), self.last
        return [*kept, last] if kept and last and last.number > kept[-1].number else kept

    def _add_random(self, powers_db: Sequence[float]) -> None:
        sums = LN_PER_DB * np.array(powers_db, float)
        if self._random_count and sums.shape == self._random_sums.shape:
            sums, count = np.logaddexp(sums, self._random_sums), self._random_count + 1
        else:
            count = 1
        self._random_sums, self._random_count = sums, count
        self.random_db = float(self.goal.score_db((sums - np.log(count)) / LN_PER_DB))
