"""Estimate the direct path and the cascade from the channel seen through training patterns. No I/O."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from controller.estimation.rank_one import keep_rank_one
from controller.estimation.training import training_patterns
from controller.grouping import Groups
from controller.model import Complex, Indices, System
from drivers.base import State

FALSE_ALARMS = 0.001  # the chance that noise alone passes for a channel that moved
HARMLESS_ERROR, GROSS_ERROR = 10**-2.5, 10**-0.6  # relative to the signal


@dataclass(frozen=True)
class Sounding:
    """An estimate of the channel, and how well it explains the probes."""

    arrays: dict[str, Complex]  # C for every element, and D
    raw_cascade: Complex  # C as least squares gave it, before any cleaning
    fit_error: float  # the power of what the fit leaves unexplained in a probe, over that of the probes
    moved: bool  # whether the first pattern gave another channel at the end
    noise: float  # per entry of Y, from the patterns that the fit has to spare
    noise_samples: int

    def exceeds_noise(self, error: Complex, signal: Complex, variances: float) -> bool:
        return _exceeds_noise(error, _power(signal), self.noise * variances, self.noise_samples)


class Sounder:
    """Chooses the training patterns of a sounding, and fits the channel to what they showed."""

    def __init__(self, system: System, groups: Groups, reference_every: int | None = None) -> None:
        self._system = system
        self._groups = groups
        self._patterns: Indices = training_patterns(groups.count, system.states)
        self._reference_every = reference_every
        count = len(self._patterns)
        # Pattern 0 is the reference. It always comes again at the end, which shows whether the channel moved.
        self._order = [0]
        for index in range(1, count):
            self._order += [index, 0] if reference_every and index % reference_every == 0 else [index]
        if self._order[-1] != 0:
            self._order.append(0)
        self._design = np.c_[np.ones(count), system.states[self._patterns]]
        self._solution = np.linalg.pinv(self._design)

    @property
    def probes_a_setting(self) -> int:
        return len(self._order)

    def error_gain(self) -> np.ndarray:
        """The least-squares bound: the variance of D's and each group's estimate over a probe's."""
        return np.sum(np.abs(self._solution) ** 2, axis=1)

    def prediction_gain(self, codes: Indices) -> float:
        """The same for the channel that these codes give."""
        pattern = np.zeros(self._groups.count, np.int64)
        pattern[self._groups.of_element] = codes
        return float(np.sum(np.abs(np.r_[1, self._system.states[pattern]] @ self._solution) ** 2))

    def sound(self, settings: Sequence[State]) -> Generator[tuple[State, State], Complex, Sounding]:
        """Asks for codes and antennas, and is told Y, (T, U) or (S, T, U)."""
        codes, probes = [self._groups.codes(pattern) for pattern in self._patterns], []
        for antennas in settings:  # relays move only between these
            for index in self._order:
                probes.append((yield codes[index], antennas))
        seen = np.reshape(probes, (len(settings), len(self._order), *probes[0].shape))
        if self._reference_every:
            seen = np.array([self._without_drift(setting) for setting in seen])
        firsts = [self._order.index(index) for index in range(len(codes))]
        fitted = np.tensordot(self._solution, seen[:, firsts], (1, 1))  # (groups + 1, settings, …, T, U)
        residual = seen[:, firsts] - np.tensordot(self._design, fitted, 1).swapaxes(0, 1)
        change = seen[:, -1] - seen[:, 0]

        spare = (len(codes) - len(fitted)) * change.size
        noise = _power(residual) * residual.size / spare if spare else math.nan
        signal = _power(seen)
        unexplained = (_power(residual) * residual.size + _power(change) * change.size / 2) / (
            spare + change.size
        )
        links = np.zeros((*fitted[:, 0].shape[:-2], self._system.antennas, fitted.shape[-1]), complex)
        for index, antennas in enumerate(settings):
            links[..., list(antennas), :] = fitted[:, index]
        cascade = raw = self._groups.spread(np.moveaxis(links[1:], 0, -3))
        if self._groups.count == self._system.elements:  # a sum over a group's elements is not rank one
            cascade = keep_rank_one(raw, unexplained * float(self.error_gain()[1:].mean()))
        arrays = {"C": cascade, "D": links[0]}
        moved = _exceeds_noise(change, signal, 2 * noise, spare)
        return Sounding(arrays, raw, unexplained / signal if signal else 0.0, moved, noise, spare)

    def _without_drift(self, seen: Complex) -> Complex:
        """Rotate each probe back by the phase that the references on either side of it have gained."""
        references = np.flatnonzero(np.array(self._order) == 0)
        phases = np.unwrap([np.angle(np.vdot(seen[0], seen[index])) for index in references])
        drift = np.interp(np.arange(len(seen)), references, phases)
        return (seen.T * np.exp(-1j * drift)).T


def _power(values: Complex) -> float:
    return float(np.mean(np.abs(values) ** 2))


def _exceeds_noise(error: Complex, signal: float, expected: float, samples: int) -> bool:
    """An F-test, for errors that are neither too small to matter nor too large to excuse."""
    power = _power(error)
    if power <= HARMLESS_ERROR * signal or power > GROSS_ERROR * signal:
        return power > GROSS_ERROR * signal
    return bool(
        samples and power > expected * scipy.special.fdtri(2 * error.size, 2 * samples, 1 - FALSE_ALARMS)
    )
