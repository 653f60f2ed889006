"""One piece of a sweep's work. It depends only on its own fields, so any worker gives the same numbers."""

from __future__ import annotations

import hashlib
import json
import math
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import risctl
from controller.config import parse_config
from controller.config.solver_names import find_solver, own_solver
from controller.errors import FrameError
from controller.model import Design, check_channel, sum_rate
from controller.solvers import SOLVERS
from controller.solvers.designer import warm_up
from controller.solvers.own import OwnSolver
from sim.channel import FadingChannel

Outcome = dict[str, Any]  # a rate for each series, and PDD's traces; or LEFT_OUT, with the cause

PDD_ALONE, PDD_ASCENT = "pdd alone", "pdd with ascent"
LEFT_OUT = "left out"


class _OwnSolverFailed(Exception):
    pass


@dataclass(frozen=True)
class Trial:
    """Some solvers on one channel, with one config."""

    tables: dict[str, Any]
    solvers: tuple[str, ...]  # as `--solver` takes them
    index: int  # of the channel
    frame: dict[str, np.ndarray] | None = None  # from a file; else the channel is simulated
    timed: bool = False  # whether the config's budget applies
    noise_dbm: float | None = None  # the frame's own

    def key(self) -> str:
        """The same for the same work, so a changed config or file never finds an old result."""
        described = [risctl.__version__, self.tables, self.solvers, self.index, self.timed]
        described += [_source_digest(name) for name in self.solvers if name not in SOLVERS]
        described += [self.noise_dbm] * (self.noise_dbm is not None)
        digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
        for name, array in sorted((self.frame or {}).items()):
            digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
        return digest.hexdigest()[:24]


@cache
def solver_named(name: str) -> str | OwnSolver:
    return own_solver(name) or find_solver(name)


@cache
def _source_digest(name: str) -> str:
    """Of the Python files beside a user's solver, any of which it may import."""
    solver = solver_named(name)
    files = (
        sorted(Path(solver.file).parent.glob("*.py")) if isinstance(solver, OwnSolver) and solver.file else []
    )
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()


def run_trial(trial: Trial) -> tuple[str, Outcome]:
    """A channel that one solver fails on is left out for all, so that they stay comparable."""
    try:
        return trial.key(), _run(trial)
    except (FrameError, _OwnSolverFailed) as error:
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
        truth = estimate = check_channel(system, trial.frame, trial.noise_dbm)

    def solve(name: str, ascent: bool = config.pdd.ascent) -> tuple[Design, float]:
        solver = solver_named(name)
        if trial.timed:
            warm_up(designer.solved_system, solver, lambda _: None)
        chosen = replace(designer, solver=solver, pdd=config.pdd.model_copy(update={"ascent": ascent}))
        try:
            design = chosen.design(
                estimate, time.perf_counter() + config.loop.budget_s if trial.timed else math.inf
            )
        except (Exception, SystemExit) as error:
            if isinstance(solver, OwnSolver):
                raise _OwnSolverFailed(f"{solver} failed: {solver.explain(error)}") from None
            raise
        return design, sum_rate(system, truth, design.codes, design.antennas, design.precoders)

    outcome: Outcome = {}
    for name in trial.solvers:
        design, rate = solve(name)
        if name != "pdd":
            outcome[str(solver_named(name))] = rate
            continue
        exact_csi = trial.frame is not None or config.sim.error_db is None
        outcome[PDD_ALONE] = design.details["rate_before_ascent"] if exact_csi else solve(name, False)[1]
        if config.pdd.ascent:
            outcome[PDD_ASCENT] = rate
        outcome["trace"] = {
            key: [float(f"{v:.6g}") for v in design.trace.get(key, ())] for key in ("rate", "violation")
        }
    return outcome
