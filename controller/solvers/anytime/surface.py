"""One design whose elements lie across the lanes, so that all of them move in one step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex, Indices
from controller.solvers.anytime.jit import inlined, kernel, leaf
from controller.solvers.anytime.lane_maths import random_state, seeded
from controller.solvers.anytime.lanes import WIDTH, Lanes, add_up, empty, fma, spread
from controller.solvers.anytime.packing import mean_power, pack, single
from controller.solvers.linalg import abs2
from controller.solvers.problem import Problem


class Surface(NamedTuple):
    """B blocks hold the elements, padded with zeros. The form that is not in use has B = 0."""

    g: Lanes  # (S, N, B)
    h: Lanes  # (S, U, B)
    cascade: Lanes  # (S, N, U, B)
    amplitude: float  # what the reflected paths were divided by
    direct: Complex
    states: NDArray[np.complex64]
    codes: Lanes  # (B,)
    phases: Lanes  # (B,) the state of each code, which `drift` blurs
    motion: Lanes  # (2, B) each element's position and speed, for `drift`
    work: Lanes  # (2, B) scratch
    weights: NDArray[np.complex64]  # (S, N + 1, U) scratch


@kernel
def make_surface(problem: Problem, seed: int) -> Surface:
    """With random codes."""
    subcarriers, count, width = problem.direct.shape
    hops, whole = (problem.g.shape[1] + WIDTH - 1) // WIDTH, (problem.cascade.shape[1] + WIDTH - 1) // WIDTH
    blocks, amplitude = hops + whole, math.sqrt(mean_power(problem))
    g, h = empty((subcarriers, count, hops), 0j), empty((subcarriers, width, hops), 0j)
    cascade = empty((subcarriers, count, width, whole), 0j)
    parts, half = np.zeros(2 * blocks * WIDTH, np.float32), 1.0 / math.sqrt(amplitude)
    for s in range(subcarriers):
        out, into, both = problem.g[s].ravel(), problem.h[s].ravel(), problem.cascade[s].ravel()
        for u in range(width):
            pack(into, u, width, half, parts, h[s, u])
        for n in range(count):
            pack(out, n, count, half, parts, g[s, n])
            for u in range(width if whole else 0):
                pack(both, n * width + u, count * width, half * half, parts, cascade[s, n, u])
    states, random = single(problem.states), seeded(seed)
    codes, phases = empty((blocks,), 0.0), empty((blocks,), 0j)
    motion = empty((2, blocks), 0j)
    for b in range(blocks):
        codes[b], phases[b] = random_state(states, random)
        motion[0, b] = motion[1, b] = spread(0j)
    work, weights = empty((2, blocks), 0j), np.empty((subcarriers, count + 1, width), np.complex64)
    return Surface(g, h, cascade, amplitude, problem.direct, states, codes, phases, motion, work, weights)


@leaf
def build_rows(surface: Surface, antennas: Indices, scale: float, rows: Complex) -> None:
    """rows (S, len(antennas), U) = those antennas' effective channel · scale.

    This and `find_slopes` take two antennas at a time, so that their sums overlap in the processor.
    """
    g, h, cascade, phases, work = surface.g, surface.h, surface.cascade, surface.phases, surface.work
    direct, gain = surface.direct, surface.amplitude * scale
    for s in range(len(rows)):
        for t in range(0, len(antennas), 2):
            other = min(t + 1, len(antennas) - 1)
            n, k = antennas[t], antennas[other]
            for b in range(g.shape[2]):
                work[0, b], work[1, b] = phases[b] * g[s, n, b], phases[b] * g[s, k, b]
            for u in range(rows.shape[2]):
                first = second = spread(0j)
                for b in range(g.shape[2]):
                    first, second = fma(first, work[0, b], h[s, u, b]), fma(second, work[1, b], h[s, u, b])
                for b in range(cascade.shape[3]):
                    first = fma(first, phases[b], cascade[s, n, u, b])
                    second = fma(second, phases[b], cascade[s, k, u, b])
                rows[s, t, u] = scaled(direct[s, n, u], scale) + scaled(add_up(first), gain)
                rows[s, other, u] = scaled(direct[s, k, u], scale) + scaled(add_up(second), gain)


@inlined
def scaled(z: complex, factor: float) -> complex:
    """numba would make the factor complex first."""
    return complex(z.real * factor, z.imag * factor)


@leaf
def find_slopes(surface: Surface, antennas: Indices, weights: Complex) -> None:
    """work[0] = the derivative of Σ weights* ⊙ rows in each element's phase, up to a common scale."""
    g, h, cascade, slopes, narrow = surface.g, surface.h, surface.cascade, surface.work[0], surface.weights
    subcarriers, chains, width = weights.shape
    size = 1e-300
    for s in range(subcarriers):
        for t in range(chains):
            for u in range(width):
                size += abs2(weights[s, t, u])
    scale = 1.0 / math.sqrt(size)
    for s in range(subcarriers):
        for u in range(width):
            for t in range(chains):
                narrow[s, t, u] = scaled(weights[s, t, u].conjugate(), scale)
            narrow[s, chains, u] = 0.0  # pairs with an odd last antenna
    for s in range(subcarriers):
        for b in range(len(slopes)):
            slope = slopes[b] if s else spread(0j)
            for t in range(0, chains, 2):
                n, k = antennas[t], antennas[min(t + 1, chains - 1)]
                first = second = spread(0j)
                if g.shape[2]:
                    for u in range(width):
                        first = fma(first, spread(narrow[s, t, u]), h[s, u, b])
                        second = fma(second, spread(narrow[s, t + 1, u]), h[s, u, b])
                    slope += first * g[s, n, b] + second * g[s, k, b]
                else:
                    for u in range(width):
                        first = fma(first, spread(narrow[s, t, u]), cascade[s, n, u, b])
                        second = fma(second, spread(narrow[s, t + 1, u]), cascade[s, k, u, b])
                    slope += first + second
            slopes[b] = slope
