"""Split a noisy cascade into G and H, where each element's matrix is rank one plus white noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex

EXACT = 1e-6  # of the power: what is left of a cascade that is rank one but for rounding
_PLAINER = 6  # how much more structure the whole must show than its residue
_NOISE_MARGIN = 1.3


class Split(NamedTuple):
    """Each element's strongest singular pair, and whether the rest looks like noise."""

    G: Complex  # (…, N, M)
    H: Complex  # (…, M, U)
    is_rank_one: bool


def outer(G: Complex, H: Complex) -> Complex:
    """(…, M, N, U) the cascade of these hops."""
    return G.swapaxes(-1, -2)[..., None] * H[..., None, :]


def split(cascade: Complex, noise: float | None = None) -> Split:
    """`cascade` is (…, M, N, U), and `noise` the variance of an entry's error, if that is known.

    Without it, rank two and noise can only be told apart from three antennas on each side.
    """
    unit = np.abs(cascade.ravel()[:: 1 + cascade.size // 509]).max() or 1.0
    scaled = cascade / unit
    grams = scaled.conj().swapaxes(-1, -2) @ scaled
    powers = np.einsum("...ii->...i", grams).real
    traces = powers.sum(axis=-1) + 1e-100
    grams /= traces[..., None, None]
    squares = grams @ grams
    fourths = squares @ squares
    row = np.einsum("...ii->...i", fourths).real.argmax(axis=-1)[..., None, None]
    right = np.take_along_axis(fourths, row, axis=-2) @ fourths @ fourths  # a power iteration
    right /= np.linalg.norm(right, axis=-1, keepdims=True) + 1e-100
    left = (scaled @ right.conj().swapaxes(-1, -2))[..., 0]
    strongest = np.einsum("...i,...i->...", left, left.conj()).real

    # Antennas that were not measured are zero, and count for nothing.
    rows = int(left.reshape(-1, left.shape[-1]).any(axis=0).sum())
    columns = int(powers.reshape(-1, powers.shape[-1]).any(axis=0).sum())
    rest = np.maximum(traces - strongest, 0)
    if min(rows, columns) < 2 or rest.sum() <= EXACT * traces.sum():
        return Split(left.swapaxes(-1, -2) * unit, right[..., 0, :], True)
    variance = rest[traces > 1e-99].mean() / ((rows - 1) * (columns - 1))
    if noise is None:
        fourth_moments = np.einsum("...ii->...", squares).real * traces**2
        whole = _structure(fourth_moments, traces, rows, columns)
        residue = _structure(fourth_moments - strongest**2, rest, rows - 1, columns - 1)
        chance = 3 / math.sqrt(rest.size * rows * columns)
        is_rank_one = min(rows, columns) > 2 and whole > chance + _PLAINER * max(residue - chance / 3, 0)
    else:
        is_rank_one = variance < _NOISE_MARGIN * noise / unit**2
    # Noise lengthens the strongest pair too.
    kept = np.sqrt(np.maximum(1 - (rows + columns - 1) * variance / (strongest + 1e-100), 0.01))
    return Split((left * (unit * kept)[..., None]).swapaxes(-1, -2), right[..., 0, :], bool(is_rank_one))


def keep_rank_one(cascade: Complex, noise: float | None = None) -> Complex:
    """The cascade with less noise if it is rank one for each element, and else as it is."""
    parts = split(cascade, noise)
    return outer(parts.G, parts.H) if parts.is_rank_one else cascade


def _structure(fourth_moments: NDArray, traces: NDArray, rows: int, columns: int) -> float:
    """How far Σλ² / (Σλ)² of some matrices lies above what white noise of their size gives: 0 for noise."""
    return float(fourth_moments.sum() / np.sum(traces**2) * (rows * columns + 1) / (rows + columns) - 1)
