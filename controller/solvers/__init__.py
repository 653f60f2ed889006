"""Solvers by name. Importing this package does not import numba.

A solver is a module with `run(problem, request) -> Design`, named in `_MODULES`. `warm_up` solves the frames
of warming.py, so those must reach every kernel that it uses.
"""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable
from functools import cache
from types import ModuleType

from controller.grouping import Groups
from controller.model import Channel, Design, System
from controller.solvers.options import PddOptions
from controller.solvers.request import Request

_MODULES = {
    "anytime": "controller.solvers.anytime",
    "so": "controller.solvers.so",
    "pdd": "controller.solvers.pdd",
    "ao": "controller.solvers.ao",
    "random": "controller.solvers.random_design",
}
SOLVERS = tuple(_MODULES)
_DEFAULT_PDD = PddOptions()


def solve(
    system: System,
    channel: Channel,
    solver: str,
    *,
    budget_s: float | None = None,
    seed: int = 0,
    current: Design | None = None,
    pdd: PddOptions = _DEFAULT_PDD,
    frames_before: int = 0,
    groups: Groups | None = None,
) -> Design:
    """Design one frame. The budget counts from this call; without one, a seed fixes the design.

    With `groups`, the channel is by element, and the system and the designs are by group.
    """
    deadline = math.inf if budget_s is None else time.perf_counter() + float(budget_s)
    run = _solver(solver).run
    seed = int(seed) % 2**63
    if solver == "anytime" and (wideband := _load("controller.solvers.anytime.wideband")).suits(channel):
        return wideband.run(system, channel, Request(deadline, seed, current, pdd, frames_before), groups)
    channel = groups.channel(channel) if groups else channel
    problem = _load("controller.solvers.problem").normalise(system, channel)
    return run(problem, Request(deadline - problem.finish_s, seed, current, pdd, frames_before))


def warm_up(
    system: System | None,
    solver: str | None,
    on_compile: Callable[[], None],
    on_progress: Callable[[float], None] = lambda _: None,
) -> None:
    """Load every kernel that the solver can need, or for None those that complete a user's own answer.

    If some must be compiled, `on_compile` is called first, once. `on_progress` then gets the share that is
    done, from any thread. Its last value, and no other, is 1.
    """
    from controller.solvers import warming

    if solver is not None:
        _solver(solver)
    if system:
        lay_out(system)
    warming.warm_up(solver, on_compile, on_progress)


def lay_out(system: System) -> None:
    """Do now what the first frame of a system would otherwise pay for."""
    _load("controller.solvers.problem").layout(system)


def _solver(name: str) -> ModuleType:
    if name not in _MODULES:
        raise ValueError(f"there is no solver {name!r}. Choose one of {', '.join(SOLVERS)}.")
    return _load(_MODULES[name])


_load = cache(importlib.import_module)
