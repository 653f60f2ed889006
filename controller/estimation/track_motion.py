"""How fast a channel moves and how noisy its probes are: the model, and learning it from the probes."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
import scipy
from numpy.typing import NDArray

from controller.model import Complex

Real = NDArray[np.float64]

# Each gain is white noise through a Butterworth filter, whose steep edge is like a Doppler spectrum's.
# Its state is the gain and its derivatives, and its age is in radians of the filter's corner frequency.
ORDER = 4
_POLES = np.exp(1j * np.pi * (2 * np.arange(ORDER) + ORDER + 1) / (2 * ORDER))
_MODES = np.vander(_POLES, increasing=True).T
_TO_MODES = np.linalg.inv(_MODES)
_DRIVEN = np.outer(_TO_MODES[:, -1], _TO_MODES[:, -1].conj()) / -np.add.outer(_POLES, _POLES.conj())
_STEADY = (_MODES @ _DRIVEN @ _MODES.conj().T).real
STEADY: Real = _STEADY / _STEADY[0, 0]  # the state's covariance, for a gain of power 1
_AGES = np.r_[0, np.geomspace(1e-4, 30, 4000)]
_CORRELATIONS = (np.exp(np.outer(_AGES, _POLES)) @ (_TO_MODES @ STEADY[0])).real

RECENT, OLDER, KEPT = 32, 24, 2048  # probes: in each fit, and in the history that the older are drawn from
MOST_ENTRIES = 32
STEP, PACE = 0.4, 0.3  # of a logarithm that is tried either way; the share of Newton's step that is taken
LEAST_NOISE = 1e-5  # of a probe's power, since no channel follows the model more closely


def transition(ages: Real) -> Real:
    """(…, ORDER, ORDER) from a state to the one expected after each of these ages."""
    return ((_MODES * np.exp(ages[..., None, None] * _POLES)) @ _TO_MODES).real


class Motion:
    """The noise of a probe, and the speeds of the direct path and of the surface's paths, in rad/s.

    Each probe moves one of the three towards the greatest likelihood of a sample of past probes.
    """

    def __init__(self, noise: float, speed: float) -> None:
        self._logs = np.log([noise, speed, speed])
        self._history: deque[tuple[float, Complex, Complex]] = deque(maxlen=KEPT)
        self._rng = np.random.default_rng(0)
        self._fits, self._first_s = 0, math.inf

    @property
    def noise(self) -> float:
        return math.exp(self._logs[0])

    @property
    def speed(self) -> float:
        """The surface's."""
        return math.exp(self._logs[2])

    @property
    def doppler_hz(self) -> float:
        """The greatest shift of a Clarke spectrum that is as wide as the surface's, by its RMS."""
        return self.speed * math.sqrt(2 * STEADY[1, 1]) / (2 * math.pi)

    def speeds(self, paths: int) -> Real:
        """For each path, the direct one first."""
        return np.exp(self._logs[np.minimum(np.arange(1, paths + 1), 2)])

    def forget(self) -> None:
        """Later probes are of another channel, which is taken to move as this one did."""
        self._history.clear()

    def learn(self, t_s: float, weights: Complex, seen: Complex, powers: Real) -> None:
        """A probe saw weights @ paths + noise, in each entry. `powers` are those of the paths."""
        self._history.append((t_s, weights, seen[:: -(-len(seen) // MOST_ENTRIES)].copy()))
        self._first_s = min(self._first_s, t_s)
        if len(self._history) < 6:
            return
        times, rows, values = map(np.array, zip(*self._sample(), strict=True))
        lags = np.abs(times[:, None] - times)
        surface = (rows[:, 1:] * powers[1:]) @ rows[:, 1:].conj().T

        def part(index: int, log: float) -> Complex | Real:
            if index == 0:
                return math.exp(log) * np.eye(len(times))
            return np.interp(math.exp(log) * lags, _AGES, _CORRELATIONS) * (powers[0], surface)[index - 1]

        self._fits += 1
        index = (0, 2, 1, 2)[self._fits % 4]
        rest = sum(part(other, self._logs[other]) for other in range(3) if other != index)
        tried = self._logs[index] + STEP * np.array([-1, 0, 1])
        costs = np.array([_surprise(rest + part(index, log), values) for log in tried])
        if index:  # the two speeds stay alike unless the probes tell them apart
            costs += (tried - self._logs[3 - index]) ** 2 / 2
        if np.isfinite(costs).all():
            slope, curve = (costs[2] - costs[0]) / (2 * STEP), np.diff(costs, 2)[0] / STEP**2
            self._logs[index] -= PACE * slope / max(curve, abs(slope) / 2, 2)
        else:
            self._logs[0] += STEP
        self._logs[0] = max(self._logs[0], math.log(LEAST_NOISE * powers.sum()))
        # A slower channel could not have been told from a still one yet, nor a faster one from noise.
        watched_s, spacing_s = t_s - self._first_s, (t_s - self._history[-6][0]) / 5
        if spacing_s > 0:
            self._logs[1:] = self._logs[1:].clip(math.log(0.02 / watched_s), math.log(0.5 / spacing_s))

    def _sample(self) -> list[tuple[float, Complex, Complex]]:
        """The latest probes, which show the noise, and some from as far back as the channel is alike."""
        history, count = self._history, len(self._history)
        if count <= RECENT + OLDER:
            return list(history)
        spacing_s = max(history[-1][0] - history[-RECENT][0], 1e-9) / RECENT
        reach = int(np.clip(1 / (self.speed * spacing_s), OLDER, count - RECENT))
        back = [*range(RECENT), *(RECENT + self._rng.choice(reach, OLDER, replace=False))]
        return [history[-1 - steps] for steps in back]


def _surprise(covariance: Complex | Real, values: Complex) -> float:
    """−log likelihood of columns that are each Gaussian with this covariance, less a constant."""
    root, failed = scipy.linalg.lapack.zpotrf(covariance, lower=True)
    if failed:
        return math.inf
    white = scipy.linalg.blas.ztrsm(1, root, values, lower=True)
    return float(np.vdot(white, white).real + 2 * values.shape[1] * np.log(root.diagonal().real).sum())
