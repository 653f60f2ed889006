"""Reach any goal with a few groups and several readings for each, by a full model of every receiver."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from controller.model import Complex, Indices
from controller.search.history import History, Search
from controller.search.power_model import PowerModel, fit_any_rank
from controller.search.surface import Real

_ROUNDS = 6
_FIRST_SCATTER = 0.45  # the share of groups that are drawn anew around the model's best
_MOST_TRIED = 2**16  # patterns, on the model
_CLIMBERS, _RANDOM_STARTS = 16, 4096
_RANKED = 64


class FewGroups:
    """A search over some groups, while any others stay as they are.

    `widen` turns its own (…, groups) patterns into the surface's. `known` has models of receivers that need
    no fit. With `whole`, its groups are the surface's, so all earlier readings count.
    """

    def __init__(
        self,
        groups: int,
        states: Complex,
        history: History,
        rng: np.random.Generator,
        widen: Callable[[Indices], Indices] | None = None,
        known: Mapping[int, PowerModel] | None = None,
    ) -> None:
        self._groups, self._states, self._history, self._rng = groups, states, history, rng
        self._widen, self._known = widen, dict(known or {})
        goal = history.goal
        self._fitted = [receiver for receiver in (*goal.strong, *goal.weak) if receiver not in self._known]
        self._start = len(history) if widen else 0
        self._patterns = list(history.patterns[self._start :])
        self._models: dict[int, PowerModel] = {}

    def search(self, kept: int) -> Search:
        """Random patterns, then rounds that close in on the model's best. Leaves `kept` readings."""
        history, rng, weak = self._history, self._rng, self._history.goal.weak
        readings = len(self._patterns) + history.left() - kept
        randoms = min(max(readings // 2, min(2 * self._groups + 4, readings * 3 // 4)), 5 * self._groups + 5)
        if not self._widen and history.randoms == len(history):
            history.randoms = max(randoms, len(history))
        yield from self._read(self._random(max(randoms - len(self._patterns), 0)), kept)
        if not self._patterns:
            return history.best_pattern()
        for stage in range(_ROUNDS):
            if (count := -(-(history.left() - kept) // (_ROUNDS - stage))) <= 0:
                break
            ranked = self._fit_and_rank()
            if self._widen and stage > 1 and any(np.array_equal(ranked[0], each) for each in self._patterns):
                break  # other groups may do better with the readings that are left
            scatter = max(_FIRST_SCATTER * (1 - stage / _ROUNDS), 2 / (self._groups + 2))
            batch = np.where(rng.random((count, self._groups)) < scatter, self._random(count), ranked[0])
            # Nulls lie far apart, and only a reading tells how deep each is.
            tried = min(len(ranked), -(-count * 2 // 3) if weak else 1)
            batch[:tried] = ranked[:tried]
            yield from self._read(batch, kept)
        best = self._fit_and_rank()[0]
        return self._widen(best) if self._widen else best

    def _random(self, count: int) -> Indices:
        return self._rng.integers(len(self._states), size=(count, self._groups))

    def _read(self, patterns: Indices, kept: int) -> Search:
        history, start = self._history, len(self._history)
        yield from history.read(self._widen(patterns) if self._widen else patterns, kept)
        read = patterns[: len(history) - start]
        self._patterns += list(read)
        if self._models and len(read):
            predicted = [self._models[receiver].amplitude(read) for receiver in self._fitted]
            history.note_errors(np.transpose(predicted), history.amplitudes(self._fitted, start))
        return read

    def _fit_and_rank(self) -> Indices:
        """Distinct patterns, the best by the models first."""
        patterns, amplitudes = np.array(self._patterns), self._history.amplitudes(self._fitted, self._start)
        for receiver, own in zip(self._fitted, amplitudes.T, strict=True):
            self._models[receiver] = fit_any_rank(
                self._states, patterns, own, self._rng, self._models.get(receiver)
            )
        models, goal, codes = self._known | self._models, self._history.goal, len(self._states)
        if goal.weak and codes**self._groups <= _MOST_TRIED:
            numbers = np.argsort(-self._score_of(_every_amplitude))[:_RANKED]
            return numbers[:, None] // codes ** np.arange(self._groups) % codes
        tried = np.array([models[receiver].best_pattern(self._rng) for receiver in goal.strong])
        if goal.weak or len(goal.strong) > 1:
            tried = self._climb(np.array([*tried, *patterns, *self._random(_RANDOM_STARTS)]))
        return tried[np.argsort(-self._scores(tried))]

    def _climb(self, starts: Indices) -> Indices:
        """From the best starts, give one group after another its best code."""
        climbers, codes = starts[np.argsort(-self._scores(starts))[:_CLIMBERS]], np.arange(len(self._states))
        for group in list(range(self._groups)) * 3:
            trials = np.repeat(climbers[:, None], len(codes), axis=1)
            trials[:, :, group] = codes
            climbers[:, group] = (
                self._scores(trials.reshape(-1, self._groups)).reshape(trials.shape[:2]).argmax(axis=1)
            )
        return np.unique(climbers, axis=0)

    def _scores(self, patterns: Indices) -> Real:
        return self._score_of(lambda model: model.amplitude(patterns))

    def _score_of(self, amplitudes: Callable[[PowerModel], Real]) -> Real:
        """Each model's error is added to its power, since no null can be placed more finely than that."""
        history, models = self._history, self._known | self._models
        powers = {receiver: amplitudes(model) ** 2 + model.error**2 for receiver, model in models.items()}
        powers_db = np.zeros((max(models) + 1, len(powers[max(models)])))
        for receiver, power in powers.items():
            powers_db[receiver] = 10 * np.log10(power + 1e-30)
        return history.goal.score_db(powers_db.T + history.unit_db)


def _every_amplitude(model: PowerModel) -> Real:
    """Of all patterns, counted with the first group's code as the lowest digit."""
    sums = model.paths[0][:, None]  # (rank, patterns)
    for path in model.paths[1:]:
        sums = (np.outer(path, model.states)[:, :, None] + sums[:, None]).reshape(len(path), -1)
    return np.sqrt(np.sum(sums.real**2 + sums.imag**2, axis=0))
