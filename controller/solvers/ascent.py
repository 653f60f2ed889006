"""Coordinate ascent on the exact rate, from any feasible design."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.clock import expired, now
from controller.solvers.effective import build_channel, precode_all, rate, take_rows
from controller.solvers.elements import sweep_rate
from controller.solvers.problem import Problem
from controller.solvers.selection import swap_antennas
from controller.solvers.waterfilling import water_fill

_MOST_ROUNDS = 200
_SCORES_KEPT = 3  # a round that the deadline cuts short takes as long as this many scores to wind up
_SETTLED = 1e-6  # the relative gain at which a round that moved only the precoders is the last


def ascend(problem: Problem, codes: Indices, antennas: Indices, precoders: Complex, deadline: float) -> float:
    """Improve a feasible design in place, by element sweeps, antenna swaps and water-filling in turn.

    `precoders` is (S, U, L), with each user's power at most 1. The design never gets worse. Returns its
    rate in nats, or −inf if the deadline left no time to score it.
    """
    users, streams = problem.user_offsets, problem.stream_offsets
    channel = problem.direct.copy()
    if not build_channel(problem.g, problem.h, problem.cascade, problem.states, codes, channel, deadline):
        return -math.inf
    subcarriers, count, width = channel.shape
    selected = np.empty((subcarriers, len(antennas), width), np.complex128)
    precoded = np.empty((subcarriers, count, precoders.shape[2]), np.complex128)
    start = now()
    take_rows(channel, antennas, selected)
    best = rate(selected, precoders, users, streams)
    deadline -= _SCORES_KEPT * (now() - start)
    new_codes, new_antennas, new_precoders = codes.copy(), antennas.copy(), precoders.copy()
    for _ in range(_MOST_ROUNDS):
        if expired(deadline):
            break
        moves = sweep_rate(problem, new_codes, new_antennas, new_precoders, channel, deadline)
        precode_all(channel, new_precoders, users, streams, precoded)
        moves += swap_antennas(precoded, problem.reach, new_antennas, deadline)
        take_rows(channel, new_antennas, selected)
        water_fill(selected, new_precoders, users, streams, 1, deadline)
        gain = rate(selected, new_precoders, users, streams) - best
        if not gain > 0.0:
            break
        best += gain
        codes[:], antennas[:], precoders[:] = new_codes, new_antennas, new_precoders
        if moves == 0 and gain <= _SETTLED * best:
            break
    return best
