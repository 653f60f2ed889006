"""From the problem's double-precision arrays into lanes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex
from controller.solvers.anytime.jit import kernel, leaf
from controller.solvers.anytime.lanes import WIDTH, Lanes, load, pair
from controller.solvers.linalg import abs2
from controller.solvers.problem import Problem


@leaf
def mean_power(problem: Problem) -> float:
    """What one antenna hears through random phases. Dividing it out keeps single precision in range."""
    subcarriers, count, width = problem.direct.shape
    direct = reflected = strongest = 0.0
    for s in range(subcarriers):
        for m in range(problem.g.shape[1]):
            out = into = 0.0
            for n in range(count):
                out += abs2(problem.g[s, m, n])
            for u in range(width):
                into += abs2(problem.h[s, m, u])
            reflected += out * into
        for n in range(count):
            for u in range(width):
                direct += abs2(problem.direct[s, n, u])
        for m in range(problem.cascade.shape[1]):
            for n in range(count):
                for u in range(width):
                    reflected += abs2(problem.cascade[s, m, n, u])
    for code in range(len(problem.states)):
        strongest = max(strongest, abs2(problem.states[code]))
    share = (len(problem.user_offsets) - 1) / width  # of a user's power, on one of its antennas
    return max((direct + strongest * reflected) * share / (subcarriers * count), 1e-200)


@leaf
def pack(
    values: Complex, first: int, step: int, scale: float, parts: NDArray[np.float32], blocks: Lanes
) -> None:
    """Put values[first + i · step] · scale in lane i mod WIDTH of block i // WIDTH, for all i that exist.

    `parts` is scratch of twice the blocks' size, and must hold zeros where no value goes.
    """
    half = len(parts) // 2
    for i in range(len(values) // step):
        value = values[first + i * step]
        parts[i], parts[half + i] = value.real * scale, value.imag * scale
    for block in range(len(blocks)):
        blocks[block] = pair(load(parts, block * WIDTH), load(parts, half + block * WIDTH))


@kernel
def single(states: Complex) -> NDArray[np.complex64]:
    narrow = np.empty(len(states), np.complex64)
    for code in range(len(states)):
        narrow[code] = states[code]
    return narrow
