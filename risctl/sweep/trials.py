"""One piece of a sweep's work. It depends only on its own fields, so any worker gives the same numbers."""

from __future__ import annotations

import hashlib
import json
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import risctl
from controller import solvers
from controller.config import parse_config
from controller.errors import FrameError
from controller.model import Design, check_channel, sum_rate
from sim.channel import FadingChannel

Outcome = dict[str, Any]  # a rate for each series, and PDD's traces; or LEFT_OUT, with the cause

PDD_ALONE, PDD_ASCENT = "pdd alone", "pdd with ascent"
LEFT_OUT = "left out"


@dataclass(frozen=True)
class Trial:
    tables: dict[str, Any]
    solvers: tuple[str, ...]
    index: int  # of the channel
    frame: dict[str, np.ndarray] | None = None  # from a file; else the channel is simulated
    timed: bool = False  # whether the config's budget applies

    def key(self) -> str:
        """The same for the same work, so a changed config or file never finds an old result."""
        described = [risctl.__version__, self.tables, self.solvers, self.index, self.timed]
        digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
        for name, array in sorted((self.frame or {}).items()):
            digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
        return digest.hexdigest()[:24]


def run_trial(trial: Trial) -> tuple[str, Outcome]:
    """A channel that one solver fails on is left out for all, so that they stay comparable."""
    try:
        return trial.key(), _run(trial)
    except FrameError as error:
        return trial.key(), {LEFT_OUT: str(error)}
    except Exception as error:
        return trial.key(), {LEFT_OUT: f"a solver failed with {error!r}. Choose others with --solver."}


def _run(trial: Trial) -> Outcome:
    """Solvers see the estimate, and are scored on the true channel."""
    config = parse_config(trial.tables)
    designer = replace(config.designer(), seed=config.loop.seed * 10**9 + trial.index)
    system = designer.system
    if trial.frame is None:
        fading = FadingChannel(
            system, config.sim.model_copy(update={"seed": config.sim.seed * 10**9 + trial.index})
        )
        truth, estimate = fading.at(0), check_channel(system, fading.estimate(0))
    else:
        truth = estimate = check_channel(system, trial.frame)

    def solve(name: str, ascent: bool = config.pdd.ascent) -> tuple[Design, float]:
        if trial.timed:
            solvers.warm_up(designer.solved_system, name, lambda: None)
        chosen = replace(designer, solver=name, pdd=config.pdd.model_copy(update={"ascent": ascent}))
        design = chosen.design(
            estimate, time.perf_counter() + config.loop.budget_s if trial.timed else math.inf
        )
        return design, sum_rate(system, truth, design.codes, design.antennas, design.precoders)

    outcome: Outcome = {}
    for name in trial.solvers:
        design, rate = solve(name)
        if name != "pdd":
            outcome[name] = rate
            continue
        exact_csi = trial.frame is not None or config.sim.error_db is None
        outcome[PDD_ALONE] = design.details["rate_before_ascent"] if exact_csi else solve(name, False)[1]
        if config.pdd.ascent:
            outcome[PDD_ASCENT] = rate
        outcome["trace"] = {
            key: [float(f"{v:.6g}") for v in design.trace.get(key, ())] for key in ("rate", "violation")
        }
    return outcome
