"""The paper's sequential optimisation: phases for channel gain, greedy selection, then water-filling."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Design, Indices
from controller.solvers.clock import share
from controller.solvers.effective import build_channel, take_rows
from controller.solvers.elements import sweep_gain
from controller.solvers.jit import kernel, leaf
from controller.solvers.problem import Problem
from controller.solvers.request import Request
from controller.solvers.selection import select_greedy
from controller.solvers.waterfilling import water_fill

MOST_SWEEPS = 10
MOST_ROUNDS = 10
_PHASE_SHARE = 0.7  # of a budget; the rest is kept for the antennas and the precoders


def run(problem: Problem, request: Request) -> Design:
    codes, antennas = np.empty(problem.elements, np.int64), np.empty(len(problem.reach), np.int64)
    precoders = problem.even_precoders()
    draw_codes(request.seed, len(problem.states), codes)
    optimise(problem, codes, antennas, precoders, request.deadline)
    return problem.finish(codes, antennas, precoders)


@kernel
def optimise(
    problem: Problem, codes: Indices, antennas: Indices, precoders: Complex, deadline: float
) -> None:
    """The three steps in place, from the given codes and precoders. `antennas` is only written."""
    users = problem.user_offsets
    subcarriers, count, width = problem.direct.shape
    # Until the last step each user spreads its power evenly over all its antennas.
    weights = np.empty(width, np.float64)
    for k in range(len(users) - 1):
        for u in range(users[k], users[k + 1]):
            weights[u] = 1.0 / (users[k + 1] - users[k])
    channel = problem.direct.copy()
    phases_end = share(deadline, _PHASE_SHARE)
    build_channel(problem.g, problem.h, problem.cascade, problem.states, codes, channel, deadline)
    for _ in range(MOST_SWEEPS):
        if sweep_gain(problem, weights, codes, channel, phases_end) == 0:
            break
    rows = np.empty(channel.shape, np.complex128)
    for u in range(width):
        amplitude = math.sqrt(weights[u])
        for s in range(subcarriers):
            for n in range(count):
                rows[s, n, u] = channel[s, n, u] * amplitude
    select_greedy(rows, problem.reach, antennas, deadline)
    selected = np.empty((subcarriers, len(antennas), width), np.complex128)
    take_rows(channel, antennas, selected)
    water_fill(selected, precoders, users, problem.stream_offsets, MOST_ROUNDS, deadline)


@leaf
def draw_codes(seed: int, count: int, codes: Indices) -> None:
    """Uniform codes below `count`, by SplitMix64. Seeding a NumPy generator takes as long as a sweep."""
    state = np.uint64(seed)
    for m in range(len(codes)):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        codes[m] = (bits ^ (bits >> np.uint64(31))) % np.uint64(count)
