"""Iterative water-filling: each user in turn takes the best precoder against noise and the other users."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.clock import expired
from controller.solvers.effective import precode
from controller.solvers.jit import kernel, leaf
from controller.solvers.linalg import Real, eigh, gram_factor

_SETTLED = 1e-5  # the relative gain of a round below which another is not worth its time


@kernel
def water_fill(
    selected: Complex,
    precoders: Complex,
    user_offsets: Indices,
    stream_offsets: Indices,
    rounds: int,
    deadline: float,
) -> None:
    """Improve precoders (S, U, L) for the channel selected (S, T, U), in at most `rounds` rounds."""
    subcarriers, chains, width = selected.shape
    streams = precoders.shape[2]
    precoded, others = np.empty((chains, streams), np.complex128), np.empty((chains, streams), np.complex128)
    lower, own = np.empty((chains, chains), np.complex128), np.empty((chains, width), np.complex128)
    gram, modes = np.empty((width, width), np.complex128), np.empty((width, width), np.complex128)
    gains, powers = np.empty(width, np.float64), np.empty(width, np.float64)
    before = 0.0
    for _ in range(rounds):
        total = 0.0
        for s in range(subcarriers):
            rate = 0.0
            for k in range(len(user_offsets) - 1):
                if expired(deadline):
                    return
                first, size = user_offsets[k], user_offsets[k + 1] - user_offsets[k]
                start, stop = stream_offsets[k], stream_offsets[k + 1]
                precode(selected[s], precoders[s], user_offsets, stream_offsets, precoded)
                for t in range(chains):
                    for j in range(streams):
                        others[t, j] = 0j if start <= j < stop else precoded[t, j]
                rate = gram_factor(others, lower)
                _whitened_gram(selected[s], first, size, lower, own, gram)
                eigh(gram, size, gains, modes)
                if gains[0] > 1e-300:  # a user that no chain hears keeps its precoder
                    rate += pour(gains, stop - start, powers)
                    for j in range(stop - start):
                        for i in range(size):
                            precoders[s, first + i, start + j] = modes[i, j] * math.sqrt(powers[j])
            total += rate
        if total - before <= _SETTLED * total:
            return
        before = total


@leaf
def pour(gains: Real, count: int, powers: Real) -> float:
    """Share a power of 1 among the first `count` gains, which fall from gains[0] > 0. Returns their rate."""
    # Floors count from the lowest, so that a weak channel cannot swallow the power in rounding.
    level, floors = 1.0, 0.0
    for i in range(count):
        floor = (gains[0] - gains[i]) / gains[0] / gains[i] if gains[i] > 0.0 else math.inf
        if floor < level:
            floors += floor
            level = (1.0 + floors) / (i + 1)
        powers[i] = floor
    rate = 0.0
    for i in range(count):
        powers[i] = max(level - powers[i], 0.0)
        rate += math.log1p(powers[i] * gains[i])
    return rate


@leaf
def _whitened_gram(rows: Complex, first: int, size: int, lower: Complex, own: Complex, gram: Complex) -> None:
    """gram = Fᴴ (L Lᴴ)⁻¹ F, for F the `size` columns of rows from `first`."""
    for t in range(len(rows)):
        inverse = 1.0 / lower[t, t].real
        for i in range(size):
            total = rows[t, first + i]
            for k in range(t):
                total -= lower[t, k] * own[k, i]
            own[t, i] = total * inverse
    for i in range(size):
        for j in range(i + 1):
            total = 0j
            for t in range(len(rows)):
                total += own[t, i].conjugate() * own[t, j]
            gram[i, j], gram[j, i] = total, total.conjugate()
