"""Make some receivers weak with many groups, at the least cost to the beams that others have."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable

import numpy as np

from controller.model import Complex, Indices
from controller.search.beams import Beams
from controller.search.belief import Paths
from controller.search.codebook import GOLDEN_ANGLE
from controller.search.few_groups import FewGroups
from controller.search.history import History, Search
from controller.search.meter_check import Seen
from controller.search.power_model import PowerModel
from controller.search.surface import Real, Surface

_POOL = 12  # groups in the local model: their 4,096 sums lie closer together than a meter can tell
_WIDE_POOL = 16  # for several weak receivers
_CYCLE = 60  # readings for one local model
_LAST_CYCLE = 1.8  # cycles' worth of readings, which are too few to split
_STEERINGS = 12

# Beside a beam.
_SHARE_PERCENT, _SCARCE_PERCENT = 45, 60  # of the readings; the second while that is under _ENOUGH
_ENOUGH, _MOST = 70, 250  # readings
_CHEAP = 0.5  # the share of groups that may turn
_LEAST_COST = 0.1  # of a usual group's share of the beam, so that no turn counts as free

# The descent. Its distances are in single turns.
_NEAR, _WITHIN_REACH = 1.3, 3  # from nothing: the local model surely reaches so far, and perhaps so far
_PATIENCE = 24  # turns in a row that bring nothing
_RECENT = 12  # turns, from which their size is judged
_LARGE_TURN = 0.6  # of the largest change that a group's states allow
_READING_GAIN, _GROUP_GAIN = 0.3, 0.2  # how far blind turns get, for each reading and for each group
_BLOCK_GAIN = 0.25  # a cautious mean for one trial, in its own moves
_PASS_GAIN = 0.3  # of a pass with single turns, for each group
_SPARE = 1.3  # times the local model's readings: with fewer left, the descent plans on all


def readings_for_a_null(left: int) -> int:
    """How many of these to keep back while the beams are learned."""
    scarce = min(left * _SCARCE_PERCENT // 100, _ENOUGH)
    return min(max(left * _SHARE_PERCENT // 100, scarce), _MOST)


def is_far_from_a_null(surface: Surface, history: History) -> bool:
    """Whether a direct path so outweighs the surface that blind turns would not cancel it in time."""
    amplitudes = np.linalg.norm(history.amplitudes(history.goal.weak), axis=1)
    step = 2 * amplitudes.std() / math.sqrt(surface.groups)
    reach = step * min(_READING_GAIN * history.left(), _GROUP_GAIN * surface.groups)
    return bool(len(amplitudes) > 4 and amplitudes.min() > reach)


class Nulls:
    """Turns blocks of groups until the weak receivers are within a few turns of nothing, then fits those.

    `beams` has learned every receiver's paths, if the goal has strong ones or the null is far.
    """

    def __init__(
        self, surface: Surface, history: History, rng: np.random.Generator, beams: Beams | None
    ) -> None:
        self._surface, self._history, self._rng, self._beams = surface, history, rng, beams
        self._weak = history.goal.weak
        self._pool = min(_WIDE_POOL if len(self._weak) > 1 else _POOL, surface.groups)
        if beams:
            paths = beams.paths()
            square = 2 * np.mean([np.abs(paths[weak].groups) ** 2 for weak in self._weak])
        else:
            randoms = history.amplitudes(self._weak)[: max(history.randoms, 1)]
            square = np.mean(randoms**2) * len(self._weak) / surface.groups
        self._steps = [float(square)]  # squares of what one turn did to the amplitude

    def search(self, base: Indices, kept: int) -> Search:
        history = self._history
        cycle = _CYCLE * self._pool // _POOL
        if self._beams:
            base = yield from self._steer(self._beams, base, kept + min(cycle, history.left() // 2))
        while history.left() > kept:
            start = len(history)
            base, near = yield from self._descend(base, kept, cycle * 2 // 3)
            if near and (left := history.left() - kept) > 0:
                base = yield from self._refine(
                    base, kept + (left - cycle if left > _LAST_CYCLE * cycle else 0)
                )
                yield from history.read([base], kept)
            if history.left() > kept:
                base = history.best_pattern(start)
            if self._is_at_the_floor():
                break
        return base

    def _strong(self) -> dict[int, Paths]:
        paths = self._beams.paths() if self._beams else {}
        return {receiver: paths[receiver] for receiver in self._history.goal.strong}

    def _steer(self, beams: Beams, base: Indices, kept: int) -> Search:
        """Make the turns that the beliefs say weaken most for their cost, and learn from each reading."""
        history, start = self._history, len(self._history)
        for _ in range(_STEERINGS):
            if history.left() <= kept:
                break
            yield (base := self._steered(beams.paths(), base))
            if self._amplitude(-1) < _NEAR * math.sqrt(self._steps[0]):
                break
            beams.fit(1)
        return history.best_pattern(start) if len(history) > start else base

    def _steered(self, paths: dict[int, Paths], base: Indices) -> Indices:
        weights, pattern = self._surface.weights, base.copy()
        direct = np.array([paths[weak].direct for weak in self._weak])
        groups = np.array([paths[weak].groups for weak in self._weak])
        strong = self._strong().values()
        for _ in range(self._surface.groups * len(weights)):
            changes, sums = weights - weights[pattern][:, None], direct + groups @ weights[pattern]
            after = np.linalg.norm(sums[:, None, None] + groups[:, :, None] * changes, axis=0)
            gains = np.linalg.norm(sums) - after
            if gains.max() <= 1e-9 * after.max():
                break
            losses = _losses(strong, weights, pattern)
            worth = gains / (np.maximum(losses, 0) + _LEAST_COST / len(pattern))
            group, code = np.unravel_index(worth.argmax(), worth.shape)
            pattern[group] = code
        return pattern

    def _amplitude(self, reading: int) -> float:
        return float(np.linalg.norm(self._history.amplitudes(self._weak, reading)[0]))

    def _is_at_the_floor(self) -> bool:
        floor_db, seen = self._history.goal.floor_db, self._history.seen[-1]
        return floor_db is not None and max(seen.power_db[receiver] for receiver in self._weak) <= floor_db

    def _turns(self, base: Indices) -> tuple[Indices, Indices]:
        """Another code for each group, and the groups in the order to try them.

        With known paths, the first move the weak receivers most for their cost, in every direction.
        """
        weights, rng, groups = self._surface.weights, self._rng, np.arange(len(base))
        changes = weights - weights[base][:, None]
        losses = _losses(self._strong().values(), weights, base) + rng.random(changes.shape) * 1e-9
        losses[np.abs(changes) < _LARGE_TURN * np.abs(changes).max(axis=1, keepdims=True)] = np.inf
        others = losses.argmin(axis=1)
        if not self._beams:
            return others, rng.permutation(groups)
        paths = self._beams.paths()
        moves = np.array([paths[weak].groups for weak in self._weak]) * changes[groups, others]
        costs, order = np.maximum(losses[groups, others], 0) + 1 / len(base), list[int]()
        for turn in range(max(self._pool, round(_CHEAP * len(base)))):
            worth = (moves[turn % len(moves)] * np.exp(1j * GOLDEN_ANGLE * (turn // len(moves)))).real / costs
            worth[order] = -np.inf
            order.append(int(worth.argmax()))
        return others, np.array(order)

    def _descend(
        self, base: Indices, kept: int, needed: int
    ) -> Generator[Indices, Seen, tuple[Indices, bool]]:
        """Keep each turn that weakens. Also returns whether a local model should take `needed` readings."""
        history = self._history
        yield base
        amplitude, failures, queue = self._amplitude(-1), 0, np.zeros(0, np.int64)
        while (left := history.left() - kept) > 0:
            distance = amplitude / (math.sqrt(np.mean(self._steps[-_RECENT:])) + 1e-30)
            near = distance < (_WITHIN_REACH if left == needed else _NEAR)
            if left >= needed and (near or failures >= _PATIENCE):
                return base, True
            if not len(queue):
                others, queue = self._turns(base)
                turnable = len(queue)
            size = self._block(distance, turnable, left - needed if left > _SPARE * needed else left)
            block, queue = queue[:size], queue[size:]
            trial = base.copy()
            trial[block] = others[block]
            yield trial
            now = self._amplitude(-1)
            self._steps.append((now - amplitude) ** 2 / len(block))
            failures = 0 if now < amplitude else failures + 1
            if now < amplitude:
                base, amplitude = trial, now
        return base, False

    def _block(self, distance: float, groups: int, readings: int) -> int:
        """How many groups to turn at once, with `distance` single turns to go.

        A block of b moves √b as far, and a trial gains 0.4 of that on average. So large blocks are quick,
        but a pass over all groups gains less with them, and they cost a beam more.
        """
        largest = min((distance / _WITHIN_REACH) ** 2, (_PASS_GAIN * groups / max(distance, 1)) ** 2)
        in_time = min((distance / (_BLOCK_GAIN * readings)) ** 2, groups / readings)
        return max(1, round(in_time if self._beams else max(largest, in_time)))

    def _refine(self, base: Indices, kept: int) -> Search:
        others, order = self._turns(base)
        pool, weights = order[: self._pool], self._surface.weights

        def widen(turned: Indices) -> Indices:
            patterns = np.broadcast_to(base, (*turned.shape[:-1], len(base))).copy()
            patterns[..., pool] = np.where(turned, others[pool], base[pool])
            return patterns

        states, known = np.array([-1, 1], complex), {}
        for receiver, paths in self._strong().items():
            halves = (weights[others[pool]] - weights[base[pool]]) * paths.groups[pool] / 2
            middle = paths.sums(weights[base]) + halves.sum()
            known[receiver] = PowerModel(states, np.r_[middle, halves][:, None])
        local = FewGroups(len(pool), states, self._history, self._rng, widen, known)
        return (yield from local.search(kept + 1))


def _losses(strong: Iterable[Paths], weights: Complex, pattern: Indices) -> Real:
    """(groups, codes) the share of the strong receivers' amplitudes that each single turn would cost."""
    changes = weights - weights[pattern][:, None]
    losses = np.zeros(changes.shape)
    for paths in strong:
        losses -= (changes * paths.groups[:, None] / (paths.sums(weights[pattern]) + 1e-30)).real
    return losses
