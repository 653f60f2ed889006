"""The default search by power: which method serves which goal, and the last word of the readings."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Indices
from controller.search.beams import Beams, best_pattern
from controller.search.belief import Paths
from controller.search.few_groups import FewGroups
from controller.search.history import History, Search
from controller.search.nulls import Nulls, is_far_from_a_null
from controller.search.surface import Surface

_FEW_GROUPS, _FEW_FOR_A_NULL = 64, 20
_PLENTY = 5  # readings for each unknown path
_LEAST_NOISE_DB = 0.15
_FOR_A_NULL_BESIDE_A_BEAM = 250  # readings, at most


class ModelSearch:
    """Searches one surface, again and again. Each search starts from what the last one knew."""

    def __init__(self, surface: Surface, rng: np.random.Generator) -> None:
        self._surface, self._rng = surface, rng
        self._pattern: Indices | None = None
        self._beams: dict[int, Paths] = {}
        self._unit_db = 0.0

    def __call__(self, history: History) -> Search:
        surface, readings = self._surface, len(history) + history.left()
        history.randoms = len(history) + max(
            min(readings // 12, 32) - len({p.tobytes() for p in history.patterns}), not history
        )
        yield from history.read(surface.random(self._rng) for _ in range(history.randoms - len(history)))
        if self._pattern is not None:
            yield from history.read([self._pattern])
        if not history:
            return surface.random(self._rng) if self._pattern is None else self._pattern
        favourite = yield from self._explore(history, kept=min(4, readings // 16))
        self._pattern = yield from _settle(history, favourite)
        return self._pattern

    def _explore(self, history: History, kept: int) -> Search:
        surface, rng, goal = self._surface, self._rng, history.goal
        groups, readings = surface.groups, len(history) + history.left()
        if (
            groups <= _FEW_FOR_A_NULL
            if goal.weak
            else groups <= _FEW_GROUPS and readings >= _PLENTY * (groups + 1)
        ):
            return (yield from FewGroups(groups, surface.states, history, rng).search(kept))
        pattern, beams = history.best_pattern(), None
        if goal.strong or is_far_from_a_null(surface, history):
            scale = 10 ** (np.clip(self._unit_db - history.unit_db, -300, 300) / 20)
            beams = Beams(surface, history, rng, {r: paths.scaled(scale) for r, paths in self._beams.items()})
            later = (
                min(
                    max(history.left() * 9 // 20, min(history.left() * 3 // 5, 70)), _FOR_A_NULL_BESIDE_A_BEAM
                )
                if goal.weak
                else 0
            )
            yield from beams.learn(max(kept, later))
            self._beams, self._unit_db = beams.paths(), history.unit_db
        if goal.strong:
            pattern = best_pattern(surface, [self._beams[receiver] for receiver in goal.strong], rng)
        if goal.weak:
            pattern = yield from Nulls(surface, history, rng, beams).search(pattern, kept)
        return pattern


def _settle(history: History, favourite: Indices) -> Search:
    """The favourite, unless another pattern reads better than noise explains, also when read again."""
    noise_db = max(
        min(history.meter.noise_db if history.meter else 0, history.held_out_db() or 1), _LEAST_NOISE_DB
    )
    for _ in range(8):
        scores: dict[bytes, list[float]] = {}
        for pattern, score in zip(history.patterns, history.scores, strict=True):
            scores.setdefault(pattern.tobytes(), []).append(score)
        best = max(scores, key=lambda key: np.mean(scores[key]) - noise_db / math.sqrt(len(scores[key])))
        rival, own, other = (
            np.frombuffer(best, favourite.dtype),
            scores.get(favourite.tobytes()),
            scores[best],
        )
        if not own:
            if not history.left():
                return rival
            yield favourite
        elif np.mean(other) - np.mean(own) <= 2 * noise_db * math.sqrt(1 / len(own) + 1 / len(other)):
            return favourite
        elif history.left() and min(len(own), len(other)) < 2:
            yield rival if len(other) <= len(own) else favourite
        else:
            break
    return rival
