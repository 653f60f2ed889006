"""PDD's outer loop: after each descent, round to a feasible design, then move the duals and the penalty."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.clock import now
from controller.solvers.effective import effective_rows, rate
from controller.solvers.linalg import Real
from controller.solvers.options import PddOptions
from controller.solvers.pdd.antennas import heaviest_selection
from controller.solvers.pdd.inner import descend, update_duals, violation
from controller.solvers.pdd.schedule import pace, plan_for
from controller.solvers.pdd.variables import random_start, restart
from controller.solvers.problem import Problem

TRACE = ("rate", "violation", "penalty", "steps")
_LEAST_PENALTY = 1e-30
_RUNAWAY = 30.0  # a violation at which the duals only wind up, and overshoot ever further
_STEP_IN_FINISHES = 2.0  # a guess at one step's time, until one is measured


@dataclass
class Outcome:
    """The best feasible design of any round, and how the rounds went."""

    codes: Indices
    antennas: Indices
    precoders: Complex
    violation: float  # after the last round
    noise: float  # that the precoders were made for
    rounds: list[tuple[float, ...]] = field(default_factory=list)  # the figures named in TRACE

    def trace(self) -> dict[str, Real]:
        return dict(zip(TRACE, np.array(self.rounds, np.float64).reshape(-1, len(TRACE)).T, strict=True))


def run_rounds(problem: Problem, options: PddOptions, seed: int, deadline: float) -> Outcome:
    x, dual = random_start(problem, seed)
    plan = plan_for(problem, options, x.a)
    states, reach, chains = problem.states, problem.reach, len(problem.reach)
    h = violation(x, states, chains)
    outcome = Outcome(x.codes.copy(), heaviest_selection(x.s, reach), x.p.copy(), h, plan.noise)
    penalty, threshold, best = plan.penalty, plan.threshold, -math.inf
    started, steps, step_s = now(), 0, _STEP_IN_FINISHES * problem.finish_s
    for _ in range(plan.max_rounds):
        last_start = deadline - step_s - problem.finish_s  # leaves time to end a step and to score it
        if (left_s := last_start - now()) <= 0:
            break
        allowed, shrink = pace(plan, penalty, left_s / step_s)
        rho, rho_phi = penalty * plan.selection_scale, penalty * plan.phase_scale
        binary, settled = penalty < plan.binary_below, plan.inner_tolerance * min(threshold, 1.0)
        taken = descend(problem, x, dual, rho, rho_phi, plan.noise, binary, allowed, settled, last_start)
        h = violation(x, states, chains)
        antennas = heaviest_selection(x.s, reach)
        rows = effective_rows(*problem[:5], x.codes, antennas)
        bits = rate(rows, x.p, problem.user_offsets, problem.stream_offsets) / math.log(2)
        if not math.isfinite(h + bits):  # an uncapped SNR can be beyond double precision
            break
        outcome.violation = h
        outcome.rounds.append((bits, h, penalty, taken))
        if bits > best:
            best, outcome.codes, outcome.antennas, outcome.precoders = (
                bits,
                x.codes.copy(),
                antennas,
                x.p.copy(),
            )
        if h < plan.tolerance:
            break
        if h > _RUNAWAY and not plan.either_or:
            restart(problem, x, dual, outcome.codes, outcome.antennas, outcome.precoders)
        elif h < threshold or not plan.either_or:
            update_duals(x, dual, states, chains, rho, rho_phi)
        if h >= threshold or not plan.either_or:
            penalty = max(penalty * shrink, _LEAST_PENALTY)
        threshold = plan.shrink * h
        steps += taken
        step_s = max((now() - started) / steps, 1e-9)
    return outcome
