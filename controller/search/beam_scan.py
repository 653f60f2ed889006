"""Find the strongest plane wave across the surface, with patterns that look in several directions at once."""

from __future__ import annotations

import numpy as np
import scipy

from controller.model import Indices
from controller.search.surface import Real, Surface

_SHARES = np.array([0.04, 0.15, 0.4, 0.8])[:, None, None]  # of the usual power, that the wave may carry
_GROUPS_AN_ARM = 64  # with fewer, one arm of a pattern would not stand out
_COVERED = 0.4  # of the odds, by the arms of one pattern
_SURE, _STANDS_OUT = 0.9, 3.0
_OUTLIERS = 0.02


class BeamScan:
    """The odds of each wave being the strongest at one receiver, given its readings."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._gains: list[Real] = []  # of each pattern, for each wave
        self._powers: list[float] = []
        self._usual = 0.0
        self._log_likelihood = np.zeros((len(_SHARES), *surface.wave_shape))

    def tell(self, pattern: Indices, power: float) -> None:
        self._gains.append(np.abs(self._surface.responses(self._surface.weights[pattern])))
        self._powers.append(power)
        count = len(self._powers)
        # Most patterns miss, so the median is the usual power. Each new value weighs all readings anew.
        if count < 6 or count in (8, 12, 18):
            self._usual = 1.15 * float(np.median(self._powers))
            self._log_likelihood = np.sum([self._weigh(index) for index in range(count)], axis=0)
        else:
            self._log_likelihood += self._weigh(-1)

    def odds(self) -> Real:
        odds = np.exp(self._log_likelihood - self._log_likelihood.max()).sum(axis=0) * self._surface.wave_odds
        return odds / odds.sum()

    def best_wave(self) -> int:
        return int(self.odds().argmax())

    def is_sure(self) -> bool:
        odds = self.odds()
        stands_out = max(self._powers) > _STANDS_OUT * self._usual
        return bool(stands_out and odds[self._lobe(int(odds.argmax()))].sum() > _SURE)

    def next_pattern(self, rng: np.random.Generator) -> Indices:
        """One arm for each of the likeliest lobes, so that the reading about halves the doubt."""
        odds, arms = self.odds(), np.zeros(self._surface.wave_shape, complex)
        for _ in range(max(1, self._surface.groups // _GROUPS_AN_ARM)):
            wave = int((odds * rng.uniform(0.9, 1, odds.shape)).argmax())
            arms.flat[wave] = np.exp(2j * np.pi * rng.random())
            odds[self._lobe(wave)] = 0
            if odds.sum() < 1 - _COVERED:
                break
        return self._surface.align(self._surface.paths(arms))

    def _lobe(self, wave: int) -> np.ndarray:
        surface = self._surface
        near = surface.distances(wave) < 0.8
        return near | (surface.distances(surface.mirror(wave)) < 0.8) if surface.mirrors else near

    def _weigh(self, index: int) -> Real:
        """Rice's log likelihood of one reading, for each share and wave: the wave, plus all else as noise."""
        beam, amplitude = np.sqrt(_SHARES) * self._gains[index], np.sqrt(self._powers[index] / self._usual)
        rest = 1.2 - 0.6 * _SHARES + 2 * (0.15 * beam) ** 2  # the wave may lie between those of the grid
        rice = (
            np.exp(-((amplitude - beam) ** 2) / rest) * scipy.special.i0e(2 * amplitude * beam / rest) / rest
        )
        return np.log(rice + _OUTLIERS / 2 / (1 + amplitude**2 / 2) ** 2)
