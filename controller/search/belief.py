"""What the readings say of one receiver's paths, also when there are fewer readings than groups.

A reading is |d + Σ_k weight[code_k] · c_k|. Before any reading, the paths c are a sum of plane waves with
Gaussian amplitudes. The waves' powers are learned from the readings: a few large ones in a room with
geometry, and an even spread in one without. So the same fit serves both.

The phase of each reading is unknown. Expectation propagation stands in for each with a linear measurement
along the phase that all other readings predict, trusted as far as that phase is sure.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from controller.model import Complex, Indices
from controller.search.surface import Real, Surface

NOISE_FLOOR, RELATIVE_NOISE = 0.07, 0.03  # before the readings say more: of the usual amplitude, and its own
_HELD_BACK = 0.15  # readings' worth of pull, of a wave's power towards that of its row
_BEAM_WIDTH, _BEAM_SHARE = 0.7, 0.6
_LOST_NOISE = 5.0  # times the first guess: a wandering phase also passes for noise
_LOST_PHASE = 0.3  # radians of error, from which a meter's phase is left out


class Paths(NamedTuple):
    """A direct path and one for each group, or several draws of them, for the surface's centred weights."""

    direct: Complex  # (…)
    groups: Complex  # (…, K)

    def sums(self, weights: Complex) -> Complex:
        """(patterns, …) what patterns with these (patterns, K) weights receive."""
        return self.direct + weights @ self.groups.T

    def scaled(self, factor: float) -> Paths:
        return Paths(self.direct * factor, self.groups * factor)


class Belief:
    """A Gaussian belief about the paths, in units of the receiver's usual amplitude.

    It starts from a `wave` that a scan found, or from the paths of an `earlier` search, or from neither.
    """

    def __init__(
        self,
        surface: Surface,
        rng: np.random.Generator,
        wave: int | None = None,
        earlier: Paths | None = None,
    ) -> None:
        self._surface = surface
        self._earlier = earlier and Paths(np.array(0j), earlier.groups)  # the direct path is learned anew
        even = np.full(surface.wave_shape, 1 / surface.wave_odds.size)
        self._spectrum = 0.3 * (surface.wave_odds + even)  # the power of each wave
        self._direct_power, self._earlier_power, self.noise = 0.5, 0.5 * bool(earlier), 1.0
        self._rows = self._spectrum.mean(axis=1, keepdims=True)
        self.mean = earlier or Paths(
            np.array(1.0 + 0j), surface.paths(0.3 * np.sqrt(even) * _gaussian(rng, *even.shape))
        )
        if wave is not None:
            beam = np.exp(-((surface.distances(wave) / _BEAM_WIDTH) ** 2))
            self._rows *= 1 - _BEAM_SHARE
            self._spectrum = self._rows + 0.6 * _BEAM_SHARE * beam / beam.sum()
            self.mean = Paths(np.array(0j), surface.paths(0.6 * (surface.distances(wave) == 0) + 0j))
        self._phase_noise = 0.02
        self._weights = np.zeros((0, surface.groups), complex)
        self._amplitudes = np.zeros(0)
        self._phases: Real | None = None  # of the readings, if the meter has any
        # The linear stand-ins: Re(conj(along) · sum) = target, give or take.
        self._along, self._targets, self._variances = np.zeros(0, complex), np.zeros(0), np.zeros(0)

    @property
    def uses_phase(self) -> bool:
        return self._phases is not None

    @property
    def has_lost_phase(self) -> bool:
        return self._phase_noise > _LOST_PHASE or self.noise > _LOST_NOISE

    def fit(self, patterns: Indices, amplitudes: Real, phases: Real | None, passes: int) -> None:
        """Take all readings so far, of which the first are those of the last call."""
        known = len(self._amplitudes)
        self._weights, self._amplitudes = self._surface.weights[patterns], amplitudes
        self._phases = phases
        guess = self.mean.sums(self._weights[known:]) + 1e-9
        self._along = np.r_[self._along, guess / np.abs(guess)]
        self._targets = np.r_[self._targets, amplitudes[known:]]
        self._variances = np.r_[self._variances, self._noise_variance(amplitudes[known:]) + 0.3]
        for _ in range(passes):
            self._kernel = self._covariance(self._weights, self._weights)
            self._factor()
            self._revise_readings()
            self._factor()
            self._learn_powers()

    def draws(self, count: int, rng: np.random.Generator) -> Paths:
        """Errors that the mean may have: draws from the prior, less what the readings would find of them."""
        surface, (spectrum, direct_power, earlier_power) = self._surface, self._fitted_powers
        waves = np.sqrt(spectrum) * _gaussian(rng, count, *surface.wave_shape)
        direct, groups = math.sqrt(direct_power) * _gaussian(rng, count), surface.paths(waves)
        if self._earlier:
            share = math.sqrt(earlier_power) * _gaussian(rng, count)
            direct, groups = (
                direct + share * self._earlier.direct,
                groups + np.outer(share, self._earlier.groups),
            )
        found = (self._directions.conj()[:, None] * Paths(direct, groups).sums(self._weights)[self._of]).real
        found += np.sqrt(self._doubts)[:, None] * rng.standard_normal(found.shape)
        seen = self._paths_for((self._whiten.T @ (self._whiten @ found)).T)
        return Paths(direct - seen.direct, groups - seen.groups)

    def information(self, patterns: Indices) -> Real:
        """How much a reading of each pattern would tell: the variance of its amplitude over its noise."""
        weights = self._surface.weights[patterns]
        sums = self.mean.sums(weights) + 1e-9
        both = self._covariance(weights, np.r_[self._weights, weights], self._fitted_powers) / 2
        prior = np.diagonal(both[:, len(self._weights) :]).real
        turned = (sums.conj() / np.abs(sums))[:, None] * both[:, self._of] * self._directions
        along, across = (
            prior - np.sum((part @ self._whiten.T) ** 2, axis=1) for part in (turned.real, turned.imag)
        )
        if self.uses_phase:
            return (along + across) / self._noise_variance(np.abs(sums))
        bending = across**2 / (2 * np.abs(sums) ** 2 + 2 * across)  # an error across the sum lengthens it
        return along / (self._noise_variance(np.abs(sums)) + bending)

    def _noise_variance(self, amplitudes: Real) -> Real:
        return self.noise**2 * (NOISE_FLOOR**2 + (RELATIVE_NOISE * amplitudes) ** 2)

    def _covariance(
        self, left: Complex, right: Complex, powers: tuple[Real, float, float] | None = None
    ) -> Complex:
        """The prior's E[sum · conj(sum)] between patterns with these weights."""
        spectrum, direct_power, earlier_power = powers or self._powers()
        surface = self._surface
        spread = surface.paths(
            spectrum.astype(np.float32) * surface.responses(left.astype(np.complex64)).conj()
        )
        covariance = spread.conj() @ right.conj().T + direct_power
        if self._earlier:
            covariance += earlier_power * np.outer(self._earlier.sums(left), self._earlier.sums(right).conj())
        return covariance

    def _powers(self) -> tuple[Real, float, float]:
        return self._spectrum, self._direct_power, self._earlier_power

    def _factor(self) -> None:
        """Solve the linear problem of the stand-ins, which have the directions `_directions`."""
        count, amplitudes = len(self._amplitudes), self._amplitudes
        if self._phases is None:  # nothing else fixes the phase that all paths share
            across = np.array([amplitudes.argmax()])
            doubts = 0.1 * amplitudes[across] ** 2 * RELATIVE_NOISE
        else:
            self._along, self._targets = np.exp(1j * self._phases), amplitudes
            across, self._variances = np.arange(count), self._noise_variance(amplitudes)
            doubts = self._variances + (self._phase_noise * amplitudes) ** 2
        self._of = np.r_[:count, across]  # the reading of each stand-in
        self._directions = np.r_[self._along, 1j * self._along[across]]
        self._doubts = np.r_[self._variances, doubts]
        self._turned = (
            self._directions.conj()[:, None] * self._kernel[np.ix_(self._of, self._of)] * self._directions / 2
        )
        lower = np.linalg.cholesky(
            self._turned.real + np.diag(self._doubts + 1e-6 * self._turned.real.diagonal())
        )
        self._whiten = scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
        self._pull = self._whiten.T @ (self._whiten @ np.r_[self._targets, np.zeros(len(across))])
        self._fitted_powers = self._powers()

    def _revise_readings(self) -> None:
        """Predict each reading from the others, and make its stand-in and the noise agree with that."""
        count, amplitudes, whiten = len(self._amplitudes), self._amplitudes, self._whiten
        precision = np.sum(whiten**2, axis=0)
        surprise = self._pull / precision  # each target, less what the others predict
        spread = np.maximum(1 / precision - self._doubts, 1e-9)[:count]
        if self.uses_phase:
            self._rescale_noise(
                surprise[:count] ** 2 * precision[:count], self._variances * precision[:count]
            )
            strong = amplitudes >= np.median(amplitudes)
            excess = np.mean((surprise**2 * precision)[count:][strong])
            self._phase_noise = max(0.01, self._phase_noise * float(np.clip(excess, 0.5, 9)))
            return
        crossed = self._turned.imag[:count] @ whiten.T
        leverage = np.sum(crossed * whiten.T[:count], axis=1)
        sideways = self._turned.imag[:count] @ self._pull - leverage * surprise[:count]
        across = (
            self._turned.real.diagonal()[:count]
            - np.sum(crossed**2, axis=1)
            + leverage**2 / precision[:count]
        )
        predicted = self._along * (self._targets - surprise[:count] + 1j * sideways) + 1e-9
        size, noise = np.abs(predicted), self._noise_variance(amplitudes)
        # Given its amplitude, the sum's phase is von Mises about the prediction's.
        sure = amplitudes * size / np.maximum(across, 1e-9) + 1e-9
        cosine = scipy.special.i1e(sure) / scipy.special.i0e(sure)
        smear = amplitudes**2 * np.maximum(1 - cosine / sure - cosine**2, 0)
        doubt = smear / np.maximum(1 - smear / spread, 0.1)
        self._along = predicted / size
        self._targets = amplitudes * cosine + (amplitudes * cosine - size) * np.minimum(doubt / spread, 3)
        self._variances = noise + doubt
        total = spread + self._variances
        self._rescale_noise((amplitudes * cosine - size) ** 2 / total, noise / total)

    def _rescale_noise(self, squares: Real, shares: Real) -> None:
        """`squares` are the errors over their expected variances, of which the noise has these `shares`."""
        ratio = (np.sum(shares * np.minimum(squares, 9)) + 2) / (np.sum(shares) + 2)
        self.noise = float(np.clip(self.noise * ratio**0.5, 0.3, 30))

    def _learn_powers(self) -> None:
        """MacKay's update: a wave's power is its fitted power, over the share of it that the readings fix."""
        surface, turned = self._surface, self._directions.conj()
        self.mean = self._paths_for(self._pull)
        white = self._whiten * turned  # each row is one independent unit of evidence
        weights = self._weights[self._of]
        fitted = np.abs(surface.responses(self._pull * turned @ weights)) ** 2 / 4
        rows = (self._whiten @ (turned[:, None] * weights).view(float)).view(complex).astype(np.complex64)
        fixed = np.sum(np.abs(surface.responses(rows)) ** 2, axis=0) / 4
        old = self._spectrum
        quiet = old < 4 * self._rows
        evidence = [np.sum(old * part * quiet, axis=1, keepdims=True) for part in (fitted, fixed)]
        overall = (evidence[0].sum() + 1) / (evidence[1].sum() + 1)
        self._rows = self._rows * (evidence[0] + overall) / (evidence[1] + 1)
        self._spectrum = (old**2 * fitted + _HELD_BACK * self._rows) / (old * fixed + _HELD_BACK)

        def learned(power: float, sums: Complex) -> float:
            fitted, fixed = abs(self._pull @ (turned * sums)) ** 2 / 4, np.sum(np.abs(white @ sums) ** 2) / 4
            return float((power**2 * fitted + 0.1 * power) / (power * fixed + 0.1))

        self._direct_power = learned(self._direct_power, np.ones_like(turned))
        if self._earlier:
            self._earlier_power = learned(self._earlier_power, self._earlier.sums(weights))

    def _paths_for(self, pulls: Real) -> Paths:
        """The paths that these (…, stand-ins) solutions of the linear problem stand for."""
        surface, (spectrum, direct_power, earlier_power) = self._surface, self._fitted_powers
        turned, weights = pulls * self._directions / 2, self._weights[self._of]
        direct = direct_power * turned.sum(axis=-1)
        groups = surface.paths(spectrum * surface.responses(turned.conj() @ weights).conj())
        if self._earlier:
            share = earlier_power * turned @ self._earlier.sums(weights).conj()
            direct, groups = (
                direct + share * self._earlier.direct,
                groups + share[..., None] * self._earlier.groups,
            )
        return Paths(direct, groups)


def _gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)
