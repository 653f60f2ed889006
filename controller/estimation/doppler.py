"""Learn how some links age, from frames at any times, and weigh past frames to predict another time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]

_LINES = 32  # Doppler shifts from 0 up to half the frame rate
_BANDS = 8  # of equal width; the weakest shows the spectrum's flat floor
_SHIFTS = np.pi * np.arange(_LINES) / _LINES
_LEAST_POWER, _LEAST_NOISE = 1e-7, 1e-5  # of a link's power; a line that was absent must be able to grow
# Shares of a link's power. More of either means that the link is probably too fast for the frames.
_MOST_FAST, _MOST_NOISE = 0.015, 0.56  # in the top quarter of the shifts; in noise
_DOUBT_PACE = 0.1


class DopplerSpectra:
    """For each link, a symmetric Doppler spectrum that all its entries share, and the power of its noise.

    Between frames at times t and u, an entry's covariance is Σ_j power_j · cos(shift_j · (t − u)), plus the
    noise if t = u. Times are in units of the frames' usual spacing.
    """

    def __init__(self, links: int) -> None:
        falling = 1 / (1 + np.arange(_LINES) / 4) ** 2
        self._powers = np.tile(falling / falling.sum(), (links, 1))
        self._noises = np.full(links, 0.03)
        #: Whether each link changes too fast for the frames, so that nothing is known between them.
        self.aliased = [False] * links
        self._doubts = np.zeros(links)  # so that an aliased link is not trusted between two doubts

    def place(self, times: Real) -> None:
        """Take the frames' times, for the other methods."""
        self._waves = np.exp(1j * np.multiply.outer(times, _SHIFTS)).view(float)  # cosines and sines in turn
        self._weighted = self._waves * self._powers.repeat(2, axis=1)[:, None]
        covariances = self._weighted @ self._waves.T
        covariances.reshape(len(covariances), -1)[:, :: len(times) + 1] += self._noises[:, None]
        #: (links, frames, frames) the inverse covariances.
        self.precisions = np.linalg.inv(covariances)

    def weights(self, next_time: float, lead: float) -> tuple[Real, Real]:
        """Wiener's weights of the frames for a frame to come, and for the true links `lead` after that.

        The first result is (links, 2, frames). The second is (links,): how much of the new frame's surprise
        goes into the later prediction.
        """
        waves = np.exp(1j * np.multiply.outer((next_time, next_time + lead), _SHIFTS)).view(float)
        with_frames = waves @ self._weighted.swapaxes(1, 2)
        weights = with_frames @ self.precisions
        with_next = waves @ (waves[0] * self._powers.repeat(2, axis=1))[:, :, None]
        unexplained = (with_next - weights @ with_frames[:, 0, :, None])[:, :, 0]
        return weights, unexplained[:, 1] / (np.maximum(unexplained[:, 0], 0) + self._noises)

    def learn(self, covariances: Real, pace: float) -> None:
        """One fixed-point step towards the likeliest powers for these (links, frames, frames) covariances.

        `pace` is 1 for a full step. It counts from the next `place`.
        """
        precisions, waves = self.precisions, self._waves
        surprises = precisions @ covariances @ precisions

        def along_lines(matrices: Real) -> Real:
            return (waves * (matrices @ waves)).sum(axis=1).reshape(-1, _LINES, 2).sum(axis=2)

        powers = self._powers * np.maximum(along_lines(surprises) / along_lines(precisions), 1e-3) ** pace
        noises = (
            self._noises
            * np.maximum(np.einsum("lii->l", surprises) / np.einsum("lii->l", precisions), 1e-3) ** pace
        )
        totals = powers.sum(axis=1) + noises + 1e-12
        # Even frames cannot tell a flat spectrum from noise, but between them it would be "predicted".
        floors = powers.reshape(-1, _BANDS, _LINES // _BANDS).mean(axis=2).min(axis=1, keepdims=True)
        flat = np.minimum(floors, powers) / 2
        powers, noises = powers - flat, noises + flat.sum(axis=1)
        self._powers = np.maximum(powers, _LEAST_POWER * totals[:, None])
        self._noises = np.maximum(noises, _LEAST_NOISE * totals)
        doubts = np.maximum(powers[:, -_LINES // 4 :].sum(axis=1) / _MOST_FAST, noises / _MOST_NOISE) / totals
        self._doubts += pace * _DOUBT_PACE * (np.minimum(doubts, 2) - self._doubts)
        self.aliased = (np.maximum(doubts, self._doubts) > 1).tolist()
