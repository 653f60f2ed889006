"""Fit models to saved readings, and choose among them by their error on patterns that they have not seen."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.model import Complex, Indices
from controller.search.beam_scan import BeamScan
from controller.search.belief import Belief
from controller.search.power_model import PowerModel, fit_any_rank
from controller.search.samples import Samples
from controller.search.surface import Real, Surface

FEWEST_PATTERNS = 8
_FOLDS, _ENOUGH_HELD_OUT = 8, 100  # patterns
_MOST_FREE_GROUPS, _MOST_WAVE_PATTERNS, _MOST_WAVE_ENTRIES = 1024, 1024, 4  # beyond, a fit takes minutes
_PLENTY = 10  # patterns for each group, from which the waves' prior adds nothing
_PASSES = 16
_USEFUL = 0.85  # of the spread: a smaller gain can come of choosing among the models

Method = Callable[[Indices], Complex]  # the rows to learn from, to (groups + 1, entries) paths


class PowerFit(NamedTuple):
    """The best model of one receiver's power."""

    name: str
    model: PowerModel  # its `error` is of held-out patterns
    held_out_db: float  # RMS
    spread_db: float  # the same error of a model that knows only the mean

    @property
    def is_useful(self) -> bool:
        return self.held_out_db < _USEFUL * self.spread_db


class ChannelFit(NamedTuple):
    """The best model of the complex readings."""

    paths: Complex  # (groups + 1, …, receivers, transmitters), the direct one first
    unexplained: float  # the held-out error's power, over that of the readings' variation

    @property
    def is_useful(self) -> bool:
        return self.unexplained < _USEFUL**2


class Fitter:
    """Each row of `samples` is another pattern, so no repeat of a held-out pattern is ever learned from."""

    def __init__(self, samples: Samples, states: Complex, shape: tuple[int, int] | None) -> None:
        self._samples, self._states = samples, states
        self._surface = Surface(len(samples.group_of), shape, states)
        self._regressors = np.c_[np.ones(len(samples.patterns)), states[samples.patterns]]
        count, groups = samples.patterns.shape
        self._rows = np.random.default_rng(0).permutation(count)
        folds = np.array_split(self._rows, _FOLDS)
        self._folds = folds[: math.ceil(_ENOUGH_HELD_OUT / len(folds[0]))]
        self._held_out = np.concatenate(self._folds)
        self._tries_waves = count < _PLENTY * groups or groups > _MOST_FREE_GROUPS

    def power(self, receiver: int) -> PowerFit:
        amplitudes, channel = self._samples.amplitudes[:, receiver], self._samples.channel
        methods: dict[str, Method] = {}
        if self._samples.patterns.shape[1] <= _MOST_FREE_GROUPS:
            methods["free paths"] = partial(self._free, amplitudes)
        if self._tries_waves:
            methods["waves"] = partial(self._waves, amplitudes, None)
        if channel is not None and channel.shape[-2] == self._samples.amplitudes.shape[1]:
            entries = channel[..., receiver, :].reshape(len(channel), -1)
            for name, method in self._with_phase(entries).items():
                methods[name] = partial(_in_units_of, amplitudes, entries, method)
        measured = amplitudes[self._held_out]
        predicted = {name: np.linalg.norm(self._predict(each), axis=1) for name, each in methods.items()}
        scale = np.maximum(measured, np.median(measured))  # in dB, one deep null would decide the choice
        name = min(predicted, key=lambda each: _rms((predicted[each] - measured) / scale))
        error = _rms((predicted[name] - measured)[measured <= np.median(measured)])
        model = PowerModel(self._states, methods[name](self._rows), error=error)
        held_out_db = _rms(_db(predicted[name]) - _db(measured))
        return PowerFit(name, model, held_out_db, _rms(_db(measured) - _db(amplitudes).mean()))

    def channel(self) -> ChannelFit:
        channel = self._samples.channel
        assert channel is not None
        entries = channel.reshape(len(channel), -1)
        measured = entries[self._held_out]
        errors = {each: _rms(self._predict(each) - measured) for each in self._with_phase(entries).values()}
        best = min(errors, key=errors.__getitem__)
        unexplained = (errors[best] / (_rms(measured - entries.mean(axis=0)) or math.nan)) ** 2
        return ChannelFit(best(self._rows).reshape(-1, *channel.shape[1:]), unexplained)

    def _predict(self, method: Method) -> Complex:
        """(held-out patterns, entries) sums, each from a fit without its fold."""
        sums = [
            self._regressors[fold] @ method(self._rows[~np.isin(self._rows, fold)]) for fold in self._folds
        ]
        rank = max(each.shape[1] for each in sums)
        return np.concatenate([np.pad(each, ((0, 0), (0, rank - each.shape[1]))) for each in sums])

    def _with_phase(self, entries: Complex) -> dict[str, Method]:
        def waves(rows: Indices) -> Complex:
            return np.hstack([self._waves(np.abs(each), np.angle(each), rows) for each in entries.T])

        methods: dict[str, Method] = {"free paths, with phase": partial(self._linear, entries)}
        if len(entries) < 1.5 * self._regressors.shape[1] and entries.shape[1] <= _MOST_WAVE_ENTRIES:
            methods["waves, with phase"] = waves
        return methods

    def _free(self, amplitudes: Real, rows: Indices) -> Complex:
        rng = np.random.default_rng(0)
        return fit_any_rank(self._states, self._samples.patterns[rows], amplitudes[rows], rng).paths

    def _linear(self, entries: Complex, rows: Indices) -> Complex:
        """Least squares, with the ridge on the groups' paths that generalised cross-validation prefers."""
        weights, values = self._regressors[rows, 1:], entries[rows]
        centred = values - values.mean(axis=0)
        left, sizes, right = np.linalg.svd(weights - weights.mean(axis=0), full_matrices=False)
        along = left.conj().T @ centred
        ridges = (sizes[0] ** 2 + 1e-9) * np.logspace(-9, 2, 45)[:, None]
        lost = ridges / (sizes**2 + ridges)
        misfits = np.sum(np.abs(centred - left @ along) ** 2) + lost**2 @ np.sum(np.abs(along) ** 2, axis=1)
        spare = len(rows) - 1 - np.sum(1 - lost, axis=1)
        ridge = ridges[np.argmin(misfits / spare**2)]
        paths = right.conj().T @ ((sizes / (sizes**2 + ridge))[:, None] * along)
        return np.vstack([values.mean(axis=0) - weights.mean(axis=0) @ paths, paths])

    def _waves(self, amplitudes: Real, phases: Real | None, rows: Indices) -> Complex:
        """The search's belief over plane waves, which needs fewer readings than there are elements."""
        samples, surface, rows = self._samples, self._surface, rows[:_MOST_WAVE_PATTERNS]
        codes, usual = samples.codes(samples.patterns[rows]), np.median(amplitudes[rows]) or 1.0
        sizes, scan = amplitudes[rows] / usual + 1e-9, BeamScan(surface)
        for pattern, size in zip(codes, sizes, strict=True):
            scan.tell(pattern, size**2)
        wave = scan.best_wave() if scan.is_sure() else None
        belief = Belief(surface, np.random.default_rng(0), wave, cautious=True)
        belief.fit(codes, sizes, None if phases is None else phases[rows], _PASSES)
        # The belief's weights are the states, centred and scaled.
        scale = np.vdot(self._states, surface.weights) / np.sum(
            np.abs(self._states - self._states.mean()) ** 2
        )
        paths = samples.of_groups(belief.mean.groups * scale)
        direct = belief.mean.sums(surface.weights[codes[0]]) - self._regressors[rows[0], 1:] @ paths
        return usual * np.r_[direct, paths][:, None]


def _in_units_of(amplitudes: Real, entries: Complex, method: Method, rows: Indices) -> Complex:
    """A meter's power and its channel may differ by a constant, such as the count of subcarriers."""
    return method(rows) * _rms(amplitudes[rows]) / (_rms(np.linalg.norm(entries[rows], axis=1)) or 1)


def _db(amplitudes: Real) -> Real:
    return 20 * np.log10(amplitudes + 1e-30)


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.abs(values) ** 2))
