"""Sixteen designs for one frame, one in each lane, and the single-precision channel that they share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import Indices
from controller.solvers.anytime.jit import inlined, kernel, leaf
from controller.solvers.anytime.lane_maths import Random, seeded
from controller.solvers.anytime.lanes import WIDTH, Lanes, empty, fma, permute, spread, where
from controller.solvers.anytime.packing import mean_power, pack, single
from controller.solvers.linalg import Real
from controller.solvers.problem import Problem, Reach


class Swarm(NamedTuple):
    """The channel is scaled so that an antenna hears a power of 1 through random phases.

    Where a shape ends in B, the lanes hold antennas instead of designs, in B blocks. See `pick`.
    """

    g: Lanes  # (S, M, B)
    h: NDArray[np.complex64]  # (S, M, U)
    cascade: Lanes  # (S, M, U, B), where g has M = 0
    direct: Lanes  # (S, U, B)
    states: NDArray[np.complex64]
    users: Indices
    streams: Indices
    reach: Reach
    true_noise: float

    codes: Lanes  # (M,)
    phases: Lanes  # (M,) the state of each code
    antennas: Lanes  # (T,)
    precoders: Lanes  # (S, U, L) P
    rows: Lanes  # (S, T, U) F, the selected rows

    covariance: Lanes  # (S, U, U) Q = P Pᴴ, on its diagonal blocks
    heard: Lanes  # (S, T, T) Z = noise · I + F Q Fᴴ
    inverse: Lanes  # (S, T, T) Z⁻¹
    pivots: Lanes  # (S, T) their product is det Z
    noise: Real  # (1,) the noise that the search assumes
    random: Random


@kernel
def make_swarm(problem: Problem, seed: int) -> Swarm:
    """The designs are left unset."""
    subcarriers, count, width = problem.direct.shape
    hops, whole = problem.g.shape[1], problem.cascade.shape[1]
    chains, blocks = len(problem.reach), (count + WIDTH - 1) // WIDTH
    power = mean_power(problem)
    scale = 1.0 / math.sqrt(power)
    g, h = empty((subcarriers, hops, blocks), 0j), np.empty((subcarriers, hops, width), np.complex64)
    cascade, direct = empty((subcarriers, whole, width, blocks), 0j), empty((subcarriers, width, blocks), 0j)
    parts = np.zeros(2 * blocks * WIDTH, np.float32)
    half = math.sqrt(scale)
    for s in range(subcarriers):
        for m in range(hops):
            pack(problem.g[s, m], 0, 1, half, parts, g[s, m])
            for u in range(width):
                h[s, m, u] = problem.h[s, m, u] * half
        for u in range(width):
            pack(problem.direct[s].ravel(), u, width, scale, parts, direct[s, u])
        for m in range(whole):
            share = problem.cascade[s, m].ravel()
            for u in range(width):
                pack(share, u, width, scale, parts, cascade[s, m, u])
    return Swarm(
        g,
        h,
        cascade,
        direct,
        single(problem.states),
        problem.user_offsets,
        problem.stream_offsets,
        problem.reach,
        1.0 / power,
        empty((hops + whole,), 0.0),
        empty((hops + whole,), 0j),
        empty((chains,), 0.0),
        empty((subcarriers, width, problem.stream_offsets[-1]), 0j),
        empty((subcarriers, chains, width), 0j),
        empty((subcarriers, width, width), 0j),
        empty((subcarriers, chains, chains), 0j),
        empty((subcarriers, chains, chains), 0j),
        empty((subcarriers, chains), 0.0),
        np.empty(1, np.float64),
        seeded(seed),
    )


@inlined
def pick(blocks: Lanes, antennas: Lanes) -> Lanes:
    """Each design's own antenna's value, from blocks whose lanes hold the antennas."""
    picked = permute(blocks[0], antennas)
    for block in range(1, len(blocks)):
        picked = where(antennas < block * WIDTH, picked, permute(blocks[block], antennas))
    return picked


@leaf
def build_row(swarm: Swarm, s: int, antennas: Lanes, row: Lanes) -> None:
    """row (U,) = the effective channel of each design's given antenna."""
    g, h, cascade, phases = swarm.g, swarm.h, swarm.cascade, swarm.phases
    for u in range(len(row)):
        row[u] = pick(swarm.direct[s, u], antennas)
    for m in range(g.shape[1]):
        weight = phases[m] * pick(g[s, m], antennas)
        for u in range(len(row)):
            row[u] = fma(row[u], weight, spread(h[s, m, u]))
    for m in range(cascade.shape[1]):
        for u in range(len(row)):
            row[u] = fma(row[u], phases[m], pick(cascade[s, m, u], antennas))
