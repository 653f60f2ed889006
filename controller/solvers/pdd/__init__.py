"""Penalty dual decomposition on the weighted MSE, then an ascent on the exact rate."""

from __future__ import annotations

import math
from dataclasses import replace

from controller.model import Complex, Design
from controller.solvers.ascent import ascend
from controller.solvers.clock import expired, now, share
from controller.solvers.effective import effective_rows, rate
from controller.solvers.pdd.outer import run_rounds
from controller.solvers.problem import Problem
from controller.solvers.request import Request
from controller.solvers.waterfilling import water_fill

_ASCENT_IN_FINISHES = 50  # about what an ascent takes
_LEAST_SHARE = 0.4  # of a budget, which PDD keeps however long the ascent needs
_SHARE_OF_ROUNDS = 0.95  # of PDD's own time; the rest fits the precoders to the true noise
_FILLING_ROUNDS = 10
_GRACE = 0.1  # of a budget, the most that the ascent may add to a design that a stall has made late


def run(problem: Problem, request: Request) -> Design:
    options = request.pdd
    deadline, ascent_s = request.deadline, _ASCENT_IN_FINISHES * problem.finish_s
    grace_s = min(ascent_s, _GRACE * (deadline - now()))
    if options.ascent:
        deadline = max(deadline - ascent_s, share(deadline, _LEAST_SHARE))
    outcome = run_rounds(problem, options, request.seed, share(deadline, _SHARE_OF_ROUNDS))
    codes, antennas, precoders = outcome.codes, outcome.antennas, outcome.precoders
    if outcome.noise != 1 and not expired(deadline - problem.finish_s):
        precoders = _refilled(problem, effective_rows(*problem[:5], codes, antennas), precoders, deadline)
    design = problem.finish(codes, antennas, precoders)
    details = {
        "converged": bool(outcome.violation < options.tolerance),
        "violation": float(outcome.violation),
        "rate_before_ascent": float(design.sum_rate),
    }
    trace = outcome.trace()
    # Rounds that were cut short end far below the ascent, so a busy machine must not cost all of it.
    ending = max(request.deadline, now() + grace_s)
    if options.ascent and ascend(problem, codes, antennas, precoders, ending) > -math.inf:
        design = max(design, problem.finish(codes, antennas, precoders), key=lambda found: found.sum_rate)
    return replace(design, details=details, trace=trace)


def _refilled(problem: Problem, selected: Complex, precoders: Complex, deadline: float) -> Complex:
    """The precoders water-filled for the true noise, unless rounding at an extreme SNR makes those worse."""
    filled, offsets = precoders.copy(), (problem.user_offsets, problem.stream_offsets)
    water_fill(selected, filled, *offsets, _FILLING_ROUNDS, deadline)
    return max(filled, precoders, key=lambda candidate: rate(selected, candidate, *offsets))
