"""The paper's alternating optimisation: greedy selection, element sweeps and water-filling, in turn."""

from __future__ import annotations

import numpy as np

from controller.model import Complex, Design, Indices
from controller.solvers.clock import expired, now, share
from controller.solvers.effective import build_channel, precode_all, rate, take_rows
from controller.solvers.elements import sweep_rate
from controller.solvers.problem import Problem
from controller.solvers.request import Request
from controller.solvers.selection import select_greedy
from controller.solvers.so import MOST_ROUNDS, draw_codes
from controller.solvers.waterfilling import water_fill

_MOST_ALTERNATIONS = 200
_MOST_SWEEPS = 50
_SETTLED = 1e-5  # the relative gain at which an alternation that changed no code is the last
_PHASE_SHARE = 0.8  # of the time left, so that a sweep cut short still gets precoders to match


def run(problem: Problem, request: Request) -> Design:
    codes, antennas = np.empty(problem.elements, np.int64), np.empty(len(problem.reach), np.int64)
    precoders = problem.even_precoders()
    draw_codes(request.seed, len(problem.states), codes)
    rates = alternate(problem, codes, antennas, precoders, request.deadline)
    return problem.finish(codes, antennas, precoders, trace={"rate": np.array(rates) / np.log(2)})


def alternate(
    problem: Problem, codes: Indices, antennas: Indices, precoders: Complex, deadline: float
) -> list[float]:
    """Improve the codes and precoders in place; `antennas` is only written. Returns each round's nats."""
    offsets = problem.user_offsets, problem.stream_offsets
    channel = problem.direct.copy()
    subcarriers, count, width = channel.shape
    selected = np.empty((subcarriers, len(antennas), width), np.complex128)
    precoded = np.empty((subcarriers, count, precoders.shape[2]), np.complex128)

    def greedy() -> Indices:
        picked = np.empty_like(antennas)
        precode_all(channel, precoders, *offsets, precoded)
        select_greedy(precoded, problem.reach, picked, deadline)
        return picked

    def score(picked: Indices) -> float:
        take_rows(channel, picked, selected)
        return rate(selected, precoders, *offsets)

    build_channel(problem.g, problem.h, problem.cascade, problem.states, codes, channel, deadline)
    started = now()
    antennas[:] = greedy()
    selection_s = now() - started
    rates: list[float] = []
    while len(rates) < _MOST_ALTERNATIONS and not expired(deadline):
        phases_end, sweeps = share(deadline, _PHASE_SHARE), 0
        while sweeps < _MOST_SWEEPS and sweep_rate(problem, codes, antennas, precoders, channel, phases_end):
            sweeps += 1
        take_rows(channel, antennas, selected)
        water_fill(selected, precoders, *offsets, MOST_ROUNDS, deadline)
        if expired(deadline):
            break
        reached = score(antennas)
        if not expired(deadline - 2 * selection_s):
            picked = greedy()
            # Greedy selection is not exact, so taking it unseen could lose rate and cycle.
            if (offered := score(picked)) > reached:
                antennas[:], reached = picked, offered
        rates.append(reached)
        if sweeps == 0 and len(rates) > 1 and reached - rates[-2] <= _SETTLED * reached:
            break
    return rates
