"""Small functions of lanes that both searches use."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from controller.solvers.anytime.jit import inlined, kernel
from controller.solvers.anytime.lanes import WIDTH, Lanes, conj, load, pair, real_part, spread, where

Random = NDArray[np.uint64]  # (1,) the generator's state

NEVER = -1e30  # the gain of a move that is not allowed

# Drawing from a table costs one load. It is only ever a source of variety.
_NORMALS = np.random.default_rng(0).standard_normal(4096 + WIDTH).astype(np.float32)


@kernel
def seeded(seed: int) -> Random:
    random = np.empty(1, np.uint64)
    random[0] = seed
    return random


@inlined
def normals(random: Random) -> Lanes:
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return load(_NORMALS, np.int64(random[0] >> np.uint64(52)))


@inlined
def complex_normals(random: Random) -> Lanes:
    return pair(normals(random), normals(random))


@inlined
def inner(x: Lanes, y: Lanes) -> Lanes:
    """Re(x* y)."""
    return real_part(conj(x) * y)


@inlined
def at_least(x: Lanes, floor: float) -> Lanes:
    """Also replaces NaN."""
    return where(x > floor, x, floor)


@inlined
def soft_log(ratio: Lanes) -> Lanes:
    """ln(ratio) to 1% from 1/4 to 4, and rising everywhere: enough to rank moves, and far cheaper."""
    ratio = at_least(ratio, 0.0)
    z = (ratio - 1.0) / (ratio + 1.0)
    return z * (2.0 + z * z * (2.0 / 3.0 + z * z * 0.5))


@inlined
def best_state(
    states: NDArray[np.complex64], held: Lanes, barred: Lanes, linear: Lanes, square: Lanes
) -> Lanes:
    """The code, other than `barred`, and its state that maximise 2 Re(δ · linear) + |δ|² · square.

    δ = state − held.
    """
    pull = (conj(linear) - held * square) * 2.0
    most, best, chosen = spread(NEVER), spread(0.0), spread(states[0])
    for code in range(len(states)):
        state = spread(states[code])
        gain = where(barred == code, NEVER, inner(state, pull + state * square))
        better = gain > most
        most, best, chosen = (
            where(better, gain, most),
            where(better, code, best),
            where(better, state, chosen),
        )
    return best, chosen


@inlined
def random_state(states: NDArray[np.complex64], random: Random) -> Lanes:
    return best_state(states, spread(0j), spread(-1.0), complex_normals(random), spread(0.0))
