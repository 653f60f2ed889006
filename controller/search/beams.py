"""Make the weakest of some receivers as strong as it can be."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence

import numpy as np

from controller.model import Indices
from controller.search.beam_scan import BeamScan
from controller.search.belief import Belief, Paths
from controller.search.history import History
from controller.search.meter_check import Seen
from controller.search.surface import Surface

FEWEST_TO_SCAN = 33  # groups
_USUAL_SCAN, _LONGEST_SCAN = 20, 48
_BOLDNESS = (0.15, 0.3, 0.6, 1.0, 2.0, 4.0)  # how far a proposal strays from the mean, in its own errors
_STANDS_OUT = 2.0  # times the usual amplitude
_MOST_FITTED = 2048  # real numbers; the fit's time grows with their cube


def best_pattern(surface: Surface, paths: Sequence[Paths], rng: np.random.Generator) -> Indices:
    """The pattern whose weakest receiver is strongest: line the groups up with a weighted sum, and repeat."""
    direct, groups = np.array([p.direct for p in paths]), np.array([p.groups for p in paths])
    starts = 16
    pulls = np.exp(2j * np.pi * rng.random((starts, len(paths)))) / np.linalg.norm(groups + 1e-30, axis=1)
    pulls[:, 0] = np.abs(pulls[:, 0]) * np.exp(2j * np.pi * np.arange(starts) / starts)
    best, most = np.zeros(surface.groups, np.int64), -1.0
    for _ in range(4 if len(paths) == 1 else 16):
        patterns = surface.align(pulls @ groups)
        sums = direct + surface.weights[patterns] @ groups.T + 1e-30
        sizes = np.abs(sums)
        if (weakest := sizes.min(axis=1)).max() > most:
            best, most = patterns[weakest.argmax()], weakest.max()
        pulls = (
            np.abs(pulls)
            * (sizes / sizes.mean(axis=1, keepdims=True)).clip(0.2, 5) ** -0.4
            * sums.conj()
            / sizes
        )
    return best


class Beams:
    """Scans for each receiver's main wave, then reads the patterns that teach their beliefs the most.

    Those are strong patterns, so it aims at the goal's weak receivers too, to learn their paths.
    `earlier` has the paths that the last search found.
    """

    def __init__(
        self, surface: Surface, history: History, rng: np.random.Generator, earlier: Mapping[int, Paths]
    ) -> None:
        self._surface, self._history, self._rng, self._earlier = surface, history, rng, earlier
        self._receivers = (*history.goal.strong, *history.goal.weak)
        self._beliefs: list[Belief] = []
        self._waves: list[int | None] = []
        self._drifting: set[int] = set()  # receivers whose phase proved unsteady
        self._usual = np.ones(len(self._receivers))  # amplitudes

    def learn(self, kept: int) -> Generator[Indices, Seen, None]:
        """Leaves `kept` readings."""
        history, amplitudes = self._history, self._history.amplitudes(self._receivers)
        # If the last search's pattern, just read, still stands out, then its beam is where it was.
        stays = amplitudes[-1] > _STANDS_OUT * np.median(amplitudes, axis=0)
        each = (history.left() - kept) / len(self._receivers)
        longest = round(min(max(0.35 * each, min(each - 3, _USUAL_SCAN)), _LONGEST_SCAN))
        for receiver, still in zip(self._receivers, stays, strict=True):
            self._waves.append(
                None if receiver in self._earlier and still else (yield from self._scan(receiver, longest))
            )
        self._usual = np.sqrt(1.15 * np.median(history.amplitudes(self._receivers) ** 2, axis=0))
        self._beliefs = [self._first_belief(index) for index in range(len(self._receivers))]
        self.fit(4)
        while (left := self._left(kept)) > 0:
            start = len(history)
            batch = max(4, round(start * (0.12 if start < 256 else 0.24)))
            patterns = self._proposals(left if left < 1.4 * batch else batch)
            yield from history.read(patterns, kept)
            weights = self._surface.weights[patterns[: len(history) - start]]
            predicted = np.abs([paths.sums(weights) for paths in self.paths().values()])
            history.note_errors(predicted.T, history.amplitudes(self._receivers, start))
            self.fit(1 if self._left(kept) > 0 else 3)

    def paths(self) -> dict[int, Paths]:
        """Of each receiver, in the history's unit."""
        each = zip(self._receivers, self._beliefs, self._usual, strict=True)
        return {receiver: belief.mean.scaled(usual) for receiver, belief, usual in each}

    def _left(self, kept: int) -> int:
        most = _MOST_FITTED // (2 if any(belief.uses_phase for belief in self._beliefs) else 1)
        return min(self._history.left() - kept, most - len(self._history))

    def _scan(self, receiver: int, longest: int) -> Generator[Indices, Seen, int | None]:
        history = self._history
        if self._surface.groups < FEWEST_TO_SCAN:
            return None
        scan = BeamScan(self._surface)
        for pattern, (amplitude,) in zip(history.patterns, history.amplitudes([receiver]), strict=True):
            scan.tell(pattern, amplitude**2)
        for _ in range(longest):
            if scan.is_sure() or not history.left():
                break
            yield (pattern := scan.next_pattern(self._rng))
            scan.tell(pattern, history.amplitudes([receiver], -1).item() ** 2)
        return scan.best_wave()

    def fit(self, passes: int) -> None:
        """Take in the readings since the last call."""
        history = self._history
        patterns, amplitudes = np.array(history.patterns), history.amplitudes(self._receivers) / self._usual
        for index, (receiver, belief) in enumerate(zip(self._receivers, self._beliefs, strict=True)):
            phases = None if receiver in self._drifting else history.phases(receiver)
            if belief.uses_phase and (phases is None or belief.has_lost_phase):
                self._drifting.add(receiver)
                self._beliefs[index] = self._first_belief(index)  # the old one has been misled
                self._beliefs[index].fit(patterns, amplitudes[:, index], None, 6)
            else:
                belief.fit(patterns, amplitudes[:, index], phases, passes)

    def _first_belief(self, index: int) -> Belief:
        earlier = self._earlier.get(self._receivers[index])
        return Belief(
            self._surface, self._rng, self._waves[index], earlier and earlier.scaled(1 / self._usual[index])
        )

    def _proposals(self, count: int) -> Indices:
        surface, rng = self._surface, self._rng
        best = surface.weights[best_pattern(surface, list(self.paths().values()), rng)]
        each = -(-count // 2)
        boldness = np.repeat(_BOLDNESS, each)[:, None]
        aims = np.zeros((len(boldness), surface.groups), complex)
        for belief in self._beliefs:
            turn = np.exp(-1j * np.angle(belief.mean.sums(best)) + 0.3j * rng.standard_normal(boldness.shape))
            errors = belief.draws(len(boldness), rng).groups
            aim = turn * (belief.mean.groups + boldness * errors)
            aims += aim / np.linalg.norm(aim, axis=1, keepdims=True)
        patterns = surface.align(aims)
        worth = np.sum(
            [np.log1p(np.maximum(belief.information(patterns), 0)) for belief in self._beliefs], axis=0
        )
        return patterns[np.argsort(-worth)[:count]]
