"""The paper's random baseline: random codes and antennas, and even power. It ignores the CSI."""

from __future__ import annotations

import numpy as np

from controller.model import Design
from controller.solvers.problem import Problem
from controller.solvers.request import Request
from controller.solvers.selection import assign


def run(problem: Problem, request: Request) -> Design:
    rng = np.random.default_rng((request.seed, request.frames_before))
    chains, count = problem.reach.shape
    codes = rng.integers(len(problem.states), size=problem.elements)
    antennas = np.full(chains, -1, np.int64)
    for antenna in rng.permutation(count).tolist():
        assign(problem.reach, antennas, antenna)
    return problem.finish(codes, antennas, problem.even_precoders())
