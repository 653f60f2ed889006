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

# First guesses, in powers of the usual amplitude.
_SPREAD_POWER = 0.3  # once over the likely waves, and once evenly
_DIRECT_POWER = 0.5
_EARLIER_POWER = 0.5  # of a factor on the last search's paths
_BEAM_POWER, _BEAM_SHARE = 0.36, 0.6  # of a scanned wave; and the share of the rest that goes for it
_BEAM_WIDTH = 0.7
_RANDOM_START = 0.3  # the amplitude of a first mean that only gives the readings some phase
_NEW_DOUBT = 0.3  # the variance of a new reading's stand-in

# Learning the powers.
_HELD_BACK = 0.15  # readings' worth of pull, of a wave's power towards that of its row
_KEPT = 0.1  # the same, of the direct and the earlier power towards their last values
_QUIET = 4  # times its row's power: a wave above this is a beam, and tells nothing of the row

# Learning the noise.
_NOISE_RANGE = (0.3, 30)  # times the first guess
_NOISE_PRIOR = 2  # readings' worth of pull towards the last value
_OUTLIER = 9  # a squared error counts as no more than so many variances
_WILD = 16  # a squared error of more variances than this loses its weight
_FIRST_PHASE_NOISE, _LEAST_PHASE_NOISE = 0.02, 0.01  # radians
_LOST_NOISE = 5.0  # times the first guess: a wandering phase also passes for noise
_LOST_PHASE = 0.3  # radians of error, from which a meter's phase is left out

# Keeping the iteration stable.
_ANCHOR = 0.1  # of RELATIVE_NOISE: the variance of the stand-in that fixes the common phase
_LEAST_SHARPENING, _MOST_PUSH = 0.1, 3
_JITTER, _TINY = 1e-6, 1e-9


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
    A `cautious` one moves no stand-in beyond its reading. Hundreds of nearly equal patterns would all
    move one way at once, and the fit would diverge.
    """

    def __init__(
        self,
        surface: Surface,
        rng: np.random.Generator,
        wave: int | None = None,
        earlier: Paths | None = None,
        cautious: bool = False,
    ) -> None:
        self._surface, self._most_push = surface, 0 if cautious else _MOST_PUSH
        self._earlier = earlier and Paths(np.array(0j), earlier.groups)  # the direct path is learned anew
        even = np.full(surface.wave_shape, 1 / surface.wave_odds.size)
        self._spectrum = _SPREAD_POWER * (surface.wave_odds + even)  # the power of each wave
        self._rows = self._spectrum.mean(axis=1, keepdims=True)  # that of each row's quiet waves
        self._direct_power, self._earlier_power = _DIRECT_POWER, _EARLIER_POWER if earlier else 0.0
        self.noise, self._phase_noise = 1.0, _FIRST_PHASE_NOISE
        if earlier:
            self.mean = earlier
        else:
            waves = _RANDOM_START * np.sqrt(even) * _gaussian(rng, *even.shape)
            self.mean = Paths(np.array(1.0 + 0j), surface.paths(waves))
        if wave is not None:
            distances = surface.distances(wave)
            beam = np.exp(-((distances / _BEAM_WIDTH) ** 2))
            self._rows *= 1 - _BEAM_SHARE
            self._spectrum = self._rows + _BEAM_POWER * beam / beam.sum()
            self.mean = Paths(np.array(0j), surface.paths(math.sqrt(_BEAM_POWER) * (distances == 0) + 0j))
        self._weights = np.zeros((0, surface.groups), complex)
        self._amplitudes = np.zeros(0)
        self._phases: Real | None = None  # of the readings, if the meter has any
        # The linear stand-ins: Re(conj(along) · sum) = target, give or take.
        self._along, self._targets, self._variances = np.zeros(0, complex), np.zeros(0), np.zeros(0)
        self._distrust = np.zeros(0)  # a further variance, for each reading that the others contradict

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
        guess = self.mean.sums(self._weights[known:]) + _TINY
        self._along = np.r_[self._along, guess / np.abs(guess)]
        self._targets = np.r_[self._targets, amplitudes[known:]]
        self._variances = np.r_[self._variances, self._noise_variance(amplitudes[known:]) + _NEW_DOUBT]
        self._distrust = np.r_[self._distrust, np.zeros(len(guess))]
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
            groups = groups + np.outer(share, self._earlier.groups)
        found = (self._directions.conj()[:, None] * Paths(direct, groups).sums(self._weights)[self._of]).real
        found += np.sqrt(self._doubts)[:, None] * rng.standard_normal(found.shape)
        seen = self._paths_for((self._whiten.T @ (self._whiten @ found)).T)
        return Paths(direct - seen.direct, groups - seen.groups)

    def information(self, patterns: Indices) -> Real:
        """How much a reading of each pattern would tell: the variance of its amplitude over its noise."""
        weights = self._surface.weights[patterns]
        sums = self.mean.sums(weights) + _TINY
        both = self._covariance(weights, np.r_[self._weights, weights], self._fitted_powers) / 2
        prior = np.diagonal(both[:, len(self._weights) :]).real
        turned = (sums.conj() / np.abs(sums))[:, None] * both[:, self._of] * self._directions
        along = prior - np.sum((turned.real @ self._whiten.T) ** 2, axis=1)
        across = prior - np.sum((turned.imag @ self._whiten.T) ** 2, axis=1)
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
        responses = surface.responses(left.astype(np.complex64))  # single precision, for speed
        spread = surface.paths(spectrum.astype(np.float32) * responses.conj())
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
            doubts = _ANCHOR * amplitudes[across] ** 2 * RELATIVE_NOISE
        else:
            self._along, self._targets = np.exp(1j * self._phases), amplitudes
            across, self._variances = np.arange(count), self._noise_variance(amplitudes)
            doubts = self._variances + (self._phase_noise * amplitudes) ** 2
        self._of = np.r_[:count, across]  # the reading of each stand-in
        self._directions = np.r_[self._along, 1j * self._along[across]]
        self._doubts = np.r_[self._variances, doubts] + self._distrust[self._of]
        kernel = self._kernel[np.ix_(self._of, self._of)]
        self._turned = self._directions.conj()[:, None] * kernel * self._directions / 2
        prior = self._turned.real  # the stand-ins' covariance
        lower = np.linalg.cholesky(prior + np.diag(self._doubts + _JITTER * prior.diagonal()))
        self._whiten = scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
        self._pull = self._whiten.T @ (self._whiten @ np.r_[self._targets, np.zeros(len(across))])
        self._fitted_powers = self._powers()

    def _revise_readings(self) -> None:
        """Predict each reading from the others, and make its stand-in and the noise agree with that."""
        precision = np.sum(self._whiten**2, axis=0)
        surprise = self._pull / precision  # each target, less what the others predict
        count = len(self._amplitudes)
        if self.uses_phase:
            squares = surprise**2 * precision
            self._distrust = _distrust(surprise[:count] ** 2, 1 / precision[:count] - self._distrust)
            self._rescale_noise(squares[:count], self._variances * precision[:count])
            strong = self._amplitudes >= np.median(self._amplitudes)
            excess = float(np.clip(np.mean(squares[count:][strong]), 0.5, _OUTLIER))
            self._phase_noise = max(_LEAST_PHASE_NOISE, self._phase_noise * excess)
        else:
            self._renew_stand_ins(*self._left_out(precision[:count], surprise[:count]))

    def _left_out(self, precision: Real, surprise: Real) -> tuple[Complex, Real, Real]:
        """Each reading's sum as the others predict it, and the variances along and across its stand-in."""
        count, whiten = len(precision), self._whiten
        crossing = self._turned.imag[:count]  # the covariance of each sum's other part with the stand-ins
        crossed = crossing @ whiten.T
        leverage = np.sum(crossed * whiten.T[:count], axis=1)
        sideways = crossing @ self._pull - leverage * surprise
        along = 1 / precision - self._doubts[:count]
        across = self._turned.real.diagonal()[:count] - np.sum(crossed**2, axis=1) + leverage**2 / precision
        predicted = self._along * (self._targets - surprise + 1j * sideways) + _TINY
        return predicted, np.maximum(along, _TINY), np.maximum(across, _TINY)

    def _renew_stand_ins(self, predicted: Complex, along: Real, across: Real) -> None:
        """Given its amplitude, a sum's phase is von Mises about the prediction's. Match those moments."""
        amplitudes, size = self._amplitudes, np.abs(predicted)
        noise = self._noise_variance(amplitudes)
        sure = amplitudes * size / across + _TINY
        cosine = scipy.special.i1e(sure) / scipy.special.i0e(sure)
        # The mean and the variance of the sum's part along the prediction.
        mean, smear = amplitudes * cosine, amplitudes**2 * np.maximum(1 - cosine / sure - cosine**2, 0)
        doubt = smear / np.maximum(1 - smear / along, _LEAST_SHARPENING)
        self._along = predicted / size
        self._targets = mean + (mean - size) * np.minimum(doubt / along, self._most_push)
        self._variances = noise + doubt
        total = along + self._variances
        self._distrust = _distrust((mean - size) ** 2, total)
        self._rescale_noise((mean - size) ** 2 / total, noise / (total + self._distrust))

    def _rescale_noise(self, squares: Real, shares: Real) -> None:
        """`squares` are the errors over their expected variances, of which the noise has these `shares`."""
        found = np.sum(shares * np.minimum(squares, _OUTLIER)) + _NOISE_PRIOR
        expected = np.sum(shares) + _NOISE_PRIOR
        self.noise = float(np.clip(self.noise * (found / expected) ** 0.5, *_NOISE_RANGE))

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
        quiet = old < _QUIET * self._rows
        row_fitted = np.sum(old * fitted * quiet, axis=1, keepdims=True)
        row_fixed = np.sum(old * fixed * quiet, axis=1, keepdims=True)
        overall = (row_fitted.sum() + 1) / (row_fixed.sum() + 1)
        self._rows = self._rows * (row_fitted + overall) / (row_fixed + 1)
        self._spectrum = (old**2 * fitted + _HELD_BACK * self._rows) / (old * fixed + _HELD_BACK)

        def learned(power: float, sums: Complex) -> float:
            fitted = abs(self._pull @ (turned * sums)) ** 2 / 4
            fixed = np.sum(np.abs(white @ sums) ** 2) / 4
            return float((power**2 * fitted + _KEPT * power) / (power * fixed + _KEPT))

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
            groups = groups + share[..., None] * self._earlier.groups
        return Paths(direct, groups)


def _distrust(squares: Real, expected: Real) -> Real:
    """The variance to add to readings with these squared errors: none, until they are wild."""
    return squares * np.clip(squares / (_WILD * expected) - 1, 0, 1)


def _gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)
