"""The default search by power: which method serves which goal, and the last word of the readings."""

from __future__ import annotations

import math
from statistics import median_high, median_low

import numpy as np

from controller.model import Indices
from controller.search.beams import FEWEST_TO_SCAN, Beams, best_pattern
from controller.search.belief import Paths
from controller.search.few_groups import FewGroups
from controller.search.history import History, Search
from controller.search.nulls import Nulls, is_far_from_a_null, readings_for_a_null
from controller.search.surface import Surface

_FEW_GROUPS, _FEW_FOR_A_NULL = 64, 20
_ENOUGH, _PLENTY = 3, 5  # readings for each unknown path: with too few groups for a scan, and with one
_RANDOM_EVERY, _MOST_RANDOMS = 12, 32  # one reading in so many is of a random pattern, as the yardstick
_SETTLING_EVERY, _MOST_SETTLING = 16, 4  # the same, for reading rivals again at the end
_SETTLING_STEPS = 8
_LEAST_NOISE_DB = 0.15
_CLEARLY = 2  # standard errors
_FARTHEST_DB = 300  # between the units of two searches


class ModelSearch:
    """Searches one surface, again and again. Each search starts from what the last one knew."""

    def __init__(self, surface: Surface, rng: np.random.Generator) -> None:
        self._surface, self._rng = surface, rng
        self._pattern: Indices | None = None
        self._beams: dict[int, Paths] = {}
        self._unit_db = 0.0

    def __call__(self, history: History) -> Search:
        surface, readings = self._surface, len(history) + history.left()
        distinct = len({pattern.tobytes() for pattern in history.patterns})
        missing = max(min(readings // _RANDOM_EVERY, _MOST_RANDOMS) - distinct, 0 if history else 1)
        history.randoms = len(history) + missing
        yield from history.read(surface.random(self._rng) for _ in range(missing))
        if self._pattern is not None:
            yield from history.read([self._pattern])
        if not history:
            return surface.random(self._rng) if self._pattern is None else self._pattern
        favourite = yield from self._explore(history, kept=min(readings // _SETTLING_EVERY, _MOST_SETTLING))
        self._pattern = yield from _settle(history, favourite)
        return self._pattern

    def _explore(self, history: History, kept: int) -> Search:
        surface, rng, goal = self._surface, self._rng, history.goal
        if _has_few_groups(surface, history):
            return (yield from FewGroups(surface.groups, surface.states, history, rng).search(kept))
        pattern, beams = history.best_pattern(), None
        if goal.strong or is_far_from_a_null(surface, history):
            scale = 10 ** (np.clip(self._unit_db - history.unit_db, -_FARTHEST_DB, _FARTHEST_DB) / 20)
            earlier = {receiver: paths.scaled(scale) for receiver, paths in self._beams.items()}
            beams = Beams(surface, history, rng, earlier)
            yield from beams.learn(max(kept, readings_for_a_null(history.left())) if goal.weak else kept)
            self._beams, self._unit_db = beams.paths(), history.unit_db
        if goal.strong:
            pattern = best_pattern(surface, [self._beams[receiver] for receiver in goal.strong], rng)
        if goal.weak:
            pattern = yield from Nulls(surface, history, rng, beams).search(pattern, kept)
        return pattern


def _has_few_groups(surface: Surface, history: History) -> bool:
    """Whether a full model of every group does better than one of waves."""
    if history.goal.weak:
        return surface.groups <= _FEW_FOR_A_NULL
    each = _ENOUGH if surface.groups < FEWEST_TO_SCAN else _PLENTY
    return surface.groups <= _FEW_GROUPS and len(history) + history.left() >= each * (surface.groups + 1)


def _settle(history: History, favourite: Indices) -> Search:
    """The favourite, unless another pattern reads better than noise explains, also when read again."""
    # The check may have met a weak pattern, which is noisier. The model's errors bound the noise too.
    checked_db = history.meter.noise_db if history.meter else 0.0
    noise_db = max(min(checked_db, history.held_out_db() or 1), _LEAST_NOISE_DB)
    for _ in range(_SETTLING_STEPS):
        scores: dict[bytes, list[float]] = {}
        for pattern, score in zip(history.patterns, history.scores, strict=True):
            scores.setdefault(pattern.tobytes(), []).append(score)
        best = max(scores, key=lambda key: median_low(scores[key]) - noise_db / math.sqrt(len(scores[key])))
        rival = np.frombuffer(best, favourite.dtype)
        own, other = scores.get(favourite.tobytes()), scores[best]
        if not own:
            if not history.left():
                return rival
            yield favourite
        elif not _is_clearly_above(other, own, noise_db):
            return favourite
        elif history.left() and min(len(own), len(other)) < 2:
            yield rival if len(other) <= len(own) else favourite
        else:
            break
    return rival


def _is_clearly_above(higher: list[float], lower: list[float], noise_db: float) -> bool:
    """By medians, so that no single wild reading decides."""
    doubt_db = _CLEARLY * noise_db * math.sqrt(1 / len(higher) + 1 / len(lower))
    return median_low(higher) - median_high(lower) > doubt_db
