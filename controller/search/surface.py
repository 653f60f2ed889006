"""The surface as a search sees it: a grid of groups, their states, and the plane waves across it."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from controller.model import Complex, Indices

Real = NDArray[np.float64]

_LEVEL_WAVES = 0.1  # cycles per row: radios mostly stand at about the surface's height
_STEEP_ODDS = 0.02  # of a wave from far above or below, against a level one


class Surface:
    """K groups on a grid. Without a shape the grid is a guess, the squarest that fits.

    Waves are in cycles per group, on a grid twice as fine as the surface resolves. So they need no frequency
    or pitch.
    """

    def __init__(self, groups: int, shape: tuple[int, int] | None, states: Complex) -> None:
        rows = shape[0] if shape else max(r for r in range(1, math.isqrt(groups) + 1) if groups % r == 0)
        self.groups, self.shape, self.states = groups, (rows, groups // rows), states
        self.wave_shape = tuple(2 * size if size > 1 else 1 for size in self.shape)
        # The states' mean only adds to the direct path.
        centred = states - states.mean()
        self.weights: Complex = centred / (np.sqrt(np.mean(np.abs(centred) ** 2)) or 1)
        #: Whether the states lie on one line, as two always do. Each beam then has a mirror image.
        self.mirrors = abs(np.mean(self.weights**2)) > 0.99
        down = np.fft.fftfreq(self.wave_shape[0])[:, None]
        odds = np.broadcast_to(1 / (1 + (down / _LEVEL_WAVES) ** 4) + _STEEP_ODDS, self.wave_shape)
        self.wave_odds: Real = odds / odds.sum()

    def random(self, rng: np.random.Generator) -> Indices:
        return rng.integers(len(self.states), size=self.groups)

    def align(self, paths: Complex) -> Indices:
        """(…, K) the codes that turn each group's path furthest along the real axis."""
        if len(self.states) == 2:
            return ((paths * (self.weights[1] - self.weights[0])).real > 0).astype(np.int64)
        return np.array(
            [(row[:, None] * self.weights).real.argmax(axis=1) for row in paths.reshape(-1, self.groups)]
        ).reshape(paths.shape)

    def responses(self, weights: Complex) -> Complex:
        """(…, K) weights to (…, *wave_shape): their sum over each wave of unit power."""
        grid = weights.reshape(*weights.shape[:-1], *self.shape) / math.sqrt(self.groups)
        across = scipy.fft.fft(grid, self.wave_shape[1], axis=-1)
        return scipy.fft.fft(across, self.wave_shape[0], axis=-2)

    def paths(self, amplitudes: Complex) -> Complex:
        """(…, *wave_shape) amplitudes to the (…, K) paths that those waves make. Transposes `responses`."""
        down = scipy.fft.fft(amplitudes, axis=-2)[..., : self.shape[0], :]
        grid = scipy.fft.fft(down, axis=-1)[..., : self.shape[1]]
        return grid.reshape(*grid.shape[:-2], self.groups) / math.sqrt(self.groups)

    def distances(self, wave: int) -> Real:
        """(*wave_shape) how far each wave is from this one, in beam widths."""
        at = np.unravel_index(wave, self.wave_shape)
        down, across = (
            (np.arange(n) - i + n // 2) % n - n // 2 for i, n in zip(at, self.wave_shape, strict=True)
        )
        return np.hypot(down[:, None], across) / 2

    def mirror(self, wave: int) -> int:
        at = np.unravel_index(wave, self.wave_shape)
        return int(np.ravel_multi_index(np.negative(at), self.wave_shape, mode="wrap"))
