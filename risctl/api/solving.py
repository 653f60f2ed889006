from __future__ import annotations

import math
import pickle
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from controller import solvers
from controller.config.solver_names import own_solver
from controller.errors import InputError, log
from controller.model import Design, check_channel, check_names
from controller.solvers.designer import Designer, warm_up
from controller.solvers.own import OwnSolver, SolverFunction
from risctl.api.arguments import ConfigLike
from risctl.api.settings import Settings, config_of

_LOADED_AT: dict[str | type[OwnSolver], float] = {}


def solve(
    G: ArrayLike | None = None,
    H: ArrayLike | None = None,
    *,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    config: ConfigLike | None = None,
    noise_dbm: float | None = None,
    power_dbm: float | Sequence[float] | None = None,
    bits: int | None = None,
    rf_chains: int | None = None,
    users: Sequence[int] | None = None,
    streams: int | Sequence[int] | None = None,
    states: ArrayLike | None = None,
    banks: Sequence[Sequence[int]] | None = None,
    solver: str | SolverFunction | None = None,
    budget_ms: float | None = None,
    seed: int | None = None,
) -> Design:
    """Design the codes, antennas and precoders for one frame: G (N, M) and H (M, U), or C (M, N, U).

    Give a `config`, or at least `noise_dbm`, `power_dbm` and `bits`. `users` lists each user's number of
    antennas. Wideband arrays have subcarriers in front. docs/python.md describes each argument.
    """
    called = time.perf_counter()
    if budget_ms is not None and not (isinstance(budget_ms, Real) and 0 < budget_ms < math.inf):
        raise InputError(f"budget_ms is {budget_ms!r}. Give a time above 0, or None for no budget.")
    if seed is not None and not isinstance(seed, Integral):
        raise InputError(f"seed is {seed!r}. Give a whole number.")
    arrays = {name: array for name, array in zip("GHCD", (G, H, C, D), strict=True) if array is not None}
    check_names(arrays)
    shapes = {name: np.shape(array) for name, array in arrays.items()}
    own = own_solver(solver)
    name = None if own else solver
    given = Settings(
        shapes, config, noise_dbm, power_dbm, bits, rf_chains, users, streams, states, banks, name
    )
    prepared = _prepare(_Call(_fingerprint(given), given))
    designer = prepared.designer if seed is None else replace(prepared.designer, seed=int(seed))
    designer = replace(designer, solver=own) if own else designer
    started = max(called, prepared.at, _load(designer.solver))
    channel = check_channel(designer.system, arrays)
    deadline = math.inf if budget_ms is None else started + budget_ms / 1000
    design = designer.design(channel, deadline)
    if design.sum_rate and not prepared.units_checked:
        prepared.units_checked = True
        if doubt := designer.doubt_about_units(channel):
            log.warning("%s", doubt, extra={"kind": "units"})
    return design


@dataclass
class _Prepared:
    designer: Designer
    at: float  # when it was ready, on time.perf_counter
    units_checked: bool = False


@dataclass(frozen=True)
class _Call:
    fingerprint: object
    settings: Settings = field(compare=False)


def _fingerprint(given: Settings) -> object:
    """Equal for equal settings. Where that cannot be told, equal to nothing."""
    with suppress(OSError, TypeError, AttributeError, pickle.PicklingError):
        if given.config is None or isinstance(given.config, Mapping):
            return pickle.dumps(tuple(given))
        return pickle.dumps(tuple(given)), Path(given.config).read_bytes()
    return object()


@lru_cache(maxsize=16)
def _prepare(call: _Call) -> _Prepared:
    """Checking the settings takes longer than a short budget, so it is done once."""
    designer = config_of(call.settings).designer()
    solvers.lay_out(designer.solved_system)
    return _Prepared(designer, time.perf_counter())


def _load(solver: str | OwnSolver) -> float:
    """Load its kernels on first use. Returns when that ended, on time.perf_counter."""
    kind = solver if isinstance(solver, str) else OwnSolver  # users' solvers all need the same
    if kind not in _LOADED_AT:
        warm_up(None, solver, partial(print, file=sys.stderr))
        _LOADED_AT[kind] = time.perf_counter()
    return _LOADED_AT[kind]
