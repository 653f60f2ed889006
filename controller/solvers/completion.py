"""Complete a user's answer by greedy selection and water-filling, and score it."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Channel, Design, System, sum_rate
from controller.solvers.own import Answer
from controller.solvers.problem import normalise
from controller.solvers.selection import select_greedy
from controller.solvers.so import MOST_ROUNDS
from controller.solvers.waterfilling import water_fill


def complete(system: System, channel: Channel, answer: Answer) -> Design:
    codes, antennas, precoders = answer
    problem = normalise(system, channel)
    seen = channel.effective(system.states[codes]) / math.sqrt(channel.noise_mw)
    if antennas is None:
        if precoders is None:
            rows = seen * np.sqrt(system.antenna_power_mw)
        else:
            blocks = zip(np.split(seen, problem.user_offsets[1:-1], axis=2), precoders, strict=True)
            rows = np.concatenate([block @ precoder for block, precoder in blocks], axis=2)
        antennas = np.empty(system.rf_chains, np.int64)
        select_greedy(np.ascontiguousarray(rows), problem.reach, antennas, math.inf)
    if precoders is not None:
        return Design(codes, antennas, precoders, sum_rate(system, channel, codes, antennas, precoders))
    filled, selected = problem.even_precoders(), np.ascontiguousarray(seen[:, antennas] * problem.amplitudes)
    water_fill(selected, filled, problem.user_offsets, problem.stream_offsets, MOST_ROUNDS, math.inf)
    return problem.finish(codes, antennas, filled)
