"""One design whose elements lie across the lanes, so that all of them move in one step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex, Indices
from controller.solvers.anytime.jit import kernel, leaf
from controller.solvers.anytime.lane_maths import best_state, inner, random_state, seeded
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
    phases: Lanes  # (B,) the state of each code
    slopes: Lanes  # (B,) scratch
    work: Lanes  # (B,) scratch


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
    for b in range(blocks):
        codes[b], phases[b] = random_state(states, random)
    slopes, work = empty((blocks,), 0j), empty((blocks,), 0j)
    return Surface(g, h, cascade, amplitude, problem.direct, states, codes, phases, slopes, work)


@leaf
def build_rows(surface: Surface, antennas: Indices, rows: Complex) -> None:
    """rows (S, len(antennas), U) = those antennas' effective channel."""
    g, h, cascade, phases, work = surface.g, surface.h, surface.cascade, surface.phases, surface.work
    for s in range(len(rows)):
        for t in range(len(antennas)):
            n = antennas[t]
            for b in range(g.shape[2]):
                work[b] = phases[b] * g[s, n, b]
            for u in range(rows.shape[2]):
                total = spread(0j)
                for b in range(g.shape[2]):
                    total = fma(total, work[b], h[s, u, b])
                for b in range(cascade.shape[3]):
                    total = fma(total, phases[b], cascade[s, n, u, b])
                rows[s, t, u] = surface.direct[s, n, u] + add_up(total) * surface.amplitude


@leaf
def push(surface: Surface, antennas: Indices, weights: Complex, restlessness: float) -> None:
    """Give every element the state that most raises Re Σ weights* ⊙ rows.

    An element's own share of the rows pulls it towards the state that it has. `restlessness`, relative
    to the typical slope, takes that pull out; below 0 it damps the step.
    """
    g, h, cascade, slopes, work = surface.g, surface.h, surface.cascade, surface.slopes, surface.work
    subcarriers, chains, width = weights.shape
    size = 1e-300
    for s in range(subcarriers):
        for t in range(chains):
            for u in range(width):
                size += abs2(weights[s, t, u])
    scale = 1.0 / math.sqrt(size)
    for b in range(len(slopes)):
        slopes[b] = spread(0j)
    for s in range(subcarriers):
        for t in range(chains):
            n = antennas[t]
            for b in range(g.shape[2]):
                work[b] = spread(0j)
            for u in range(width):
                weight = spread(weights[s, t, u].conjugate() * scale)
                for b in range(g.shape[2]):
                    work[b] = fma(work[b], weight, h[s, u, b])
                for b in range(cascade.shape[3]):
                    slopes[b] = fma(slopes[b], weight, cascade[s, n, u, b])
            for b in range(g.shape[2]):
                slopes[b] = fma(slopes[b], work[b], g[s, n, b])
    energy = spread(0.0)
    for b in range(len(slopes)):
        energy += inner(slopes[b], slopes[b])
    square = spread(restlessness * math.sqrt(add_up(energy) / (WIDTH * len(slopes))))
    for b in range(len(slopes)):
        moved = best_state(surface.states, surface.phases[b], spread(-1.0), slopes[b], square)
        surface.codes[b], surface.phases[b] = moved
