"""Penalty dual decomposition on the weighted MSE, then an ascent on the exact rate."""

from __future__ import annotations

from dataclasses import replace

from controller.model import Design
from controller.solvers.ascent import ascend
from controller.solvers.clock import expired, share
from controller.solvers.effective import effective_rows
from controller.solvers.pdd.outer import run_rounds
from controller.solvers.problem import Problem
from controller.solvers.request import Request
from controller.solvers.waterfilling import water_fill

_SHARE_BEFORE_ASCENT = 0.8  # of a budget
_SHARE_OF_ROUNDS = 0.95  # of PDD's own time; the rest fits the precoders to the true noise
_FILLING_ROUNDS = 10


def run(problem: Problem, request: Request) -> Design:
    options = request.pdd
    deadline = share(request.deadline - problem.finish_s, _SHARE_BEFORE_ASCENT) if options.ascent else request.deadline
    outcome = run_rounds(problem, options, request.seed, share(deadline, _SHARE_OF_ROUNDS))
    codes, antennas, precoders = outcome.codes, outcome.antennas, outcome.precoders
    if outcome.capped and not expired(deadline - problem.finish_s):
        selected = effective_rows(*problem[:5], codes, antennas)
        water_fill(selected, precoders, problem.user_offsets, problem.stream_offsets, _FILLING_ROUNDS, deadline)
    design = problem.finish(codes, antennas, precoders)
    details = {
        "converged": bool(outcome.violation < options.tolerance),
        "violation": float(outcome.violation),
        "rate_before_ascent": float(design.sum_rate),
    }
    trace = outcome.trace()
    if options.ascent and not expired(request.deadline):
        ascend(problem, codes, antennas, precoders, request.deadline)
        design = max(design, problem.finish(codes, antennas, precoders), key=lambda found: found.sum_rate)
    return replace(design, details=details, trace=trace)
