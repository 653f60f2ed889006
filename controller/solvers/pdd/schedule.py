"""How the penalty falls, in units that suit the frame, and how a budget shortens the fall."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from controller.model import Complex
from controller.solvers.options import PddOptions
from controller.solvers.problem import Problem

PRESETS: dict[str, dict[str, Any]] = {
    "steady": {
        "penalty": 1.0,
        "phase_softness": 3.0,
        "shrink": 0.92,
        "inner_steps": 25,
        "inner_tolerance": 0.01,
        "max_rounds": 300,
        "snr_cap_db": 5.0,
    },
    "paper": {
        "penalty": 1.0,
        "phase_softness": 1.0,
        "shrink": 0.1,
        "inner_steps": 100,
        "inner_tolerance": 0.001,
        "max_rounds": 30,
        "snr_cap_db": math.inf,
    },
}
_BINARY_BELOW = 0.05  # the penalty from which s̄ must be a selection, which ends a stall of s between 0 and 1
_SETTLED = 0.005  # by this penalty nearly every run has converged
_LAST_ROUNDS = 6  # kept in hand under a budget, for the duals to settle
_LEAST_SNR = 0.1  # far below this the rate is quartic in s and φ, and outgrows any quadratic penalty
_LOW_SNR_STIFFNESS = 20.0


class Schedule(NamedTuple):
    penalty: float  # at the start
    selection_scale: float  # ρ = penalty · selection_scale
    phase_scale: float  # ρ_φ = penalty · phase_scale
    shrink: float  # χ
    either_or: bool  # a round updates the duals or shrinks the penalty, as in the paper; otherwise both
    binary_below: float  # the penalty below which s̄ ranges over the reachable selections only
    inner_steps: int
    inner_tolerance: float
    max_rounds: int
    tolerance: float
    noise: float  # σ² that the rounds assume; the true one is 1
    threshold: float = 1.0  # the first bound on the violation


def plan_for(problem: Problem, options: PddOptions, precoded: Complex) -> Schedule:
    """The schedule for one frame, whose precoded channel (S, N, L) at the start gives its SNR."""
    keys = {
        key: preset if (given := getattr(options, key)) is None else given
        for key, preset in PRESETS[options.schedule].items()
    }
    subcarriers, antennas, streams = precoded.shape
    snr = max(float(np.vdot(precoded, precoded).real) / (subcarriers * antennas), 1e-100)
    noise = max(snr / 10 ** (keys.pop("snr_cap_db") / 10), 1.0)
    selection_scale, phase_scale = 1.0, keys.pop("phase_softness")
    paper = options.schedule == "paper"
    if not paper:
        noise = min(noise, snr / _LEAST_SNR)
        # T antennas, or M elements, share the rate's slope. Each penalty is set against one share.
        chains = len(problem.reach)
        modes = min(chains, streams)
        saturation = 1 / (1 + noise * modes / (snr * chains))
        # Below saturation the rate is convex in s and φ, and only a stiffer penalty holds them.
        slope = modes * saturation * (1 + _LOW_SNR_STIFFNESS * (1 - saturation) ** 4)
        selection_scale, phase_scale = chains / slope, phase_scale * problem.elements / slope
    binary_below = math.inf if not problem.reach.all() else 0.0 if paper else _BINARY_BELOW
    return Schedule(
        selection_scale=selection_scale,
        phase_scale=phase_scale,
        either_or=paper,
        binary_below=binary_below,
        tolerance=options.tolerance,
        noise=noise,
        **keys,
    )


def pace(plan: Schedule, penalty: float, steps_left: float) -> tuple[int, float]:
    """This round's inner steps and χ, cut alike so that the penalty settles within the steps left."""
    rounds = max(math.log(_SETTLED / penalty) / math.log(plan.shrink), 0.0) + _LAST_ROUNDS
    cut = math.sqrt(min(max(steps_left / (rounds * plan.inner_steps), 1e-4), 1.0))
    return max(round(plan.inner_steps * cut), 1), max(plan.shrink ** (1 / cut), min(plan.shrink, 0.1))
