from __future__ import annotations

import sys
import time
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller import solvers
from controller.config import parse_config
from controller.config.loading import with_values
from controller.errors import InputError
from controller.model import AXES, Design, check_channel, check_names
from risctl.api.arguments import ConfigLike, as_config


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
    solver: str | None = None,
    budget_ms: float | None = None,
    seed: int | None = None,
) -> Design:
    """Design the codes, antennas and precoders for one frame: G (N, M) and H (M, U), or C (M, N, U).

    Give a `config`, or at least `noise_dbm`, `power_dbm` and `bits`. `users` lists each user's number of
    antennas. Wideband arrays have subcarriers in front. docs/python.md describes each argument.
    """
    arrays = {name: array for name, array in zip("GHCD", (G, H, C, D), strict=True) if array is not None}
    check_names(arrays)
    table = None if states is None else np.ravel(np.asarray(states, complex))
    if config is None:
        bits = bits if table is None or bits is not None else max(1, (len(table) - 1).bit_length())
        needed = {"noise_dbm": noise_dbm, "power_dbm": power_dbm, "bits": bits}
        if missing := [name for name, value in needed.items() if value is None]:
            raise InputError(f"risctl.solve needs {' and '.join(missing)}. Pass them, or a config.")
        tables = _tables_from_shapes(arrays, None if banks is None else len(banks))
    else:
        tables = as_config(config).tables()
    values = {
        "system.noise_dbm": noise_dbm,
        "system.rf_chains": rf_chains,
        "ris.bits": bits,
        "ris.states": None if table is None else np.c_[np.abs(table), np.angle(table, deg=True)].tolist(),
        "switch.banks": None if banks is None else [np.ravel(bank).tolist() for bank in banks],
        "loop.solver": solver,
        "loop.budget_ms": budget_ms,
        "loop.seed": seed,
    }
    tables["users"] = _users(tables["users"], users, {"power_dbm": power_dbm, "streams": streams})
    lab = parse_config(with_values(tables, values), "risctl.solve")
    system = lab.build_system()
    _warm_up(lab.loop.solver)
    started = time.perf_counter()
    channel = check_channel(system, arrays)
    budget_s = None if budget_ms is None else max(0.0, lab.loop.budget_s - (time.perf_counter() - started))
    return solvers.solve(system, channel, lab.loop.solver, budget_s=budget_s, seed=lab.loop.seed, pdd=lab.pdd)


def _tables_from_shapes(arrays: Mapping[str, ArrayLike], chains: int | None) -> dict[str, Any]:
    sizes: dict[str, int] = {}
    for name, array in arrays.items():
        shape, axes = np.shape(array), AXES[name]
        if len(shape) < len(axes):
            raise InputError(
                f"{name} has shape {shape}. Give it the axes ({', '.join(axes)}), even if of length 1."
            )
        own = dict(zip(axes, shape[-len(axes) :], strict=True))
        if clash := [axis for axis in own if sizes.get(axis, own[axis]) != own[axis]]:
            found = ", ".join(f"{n} ({', '.join(AXES[n])}) is {np.shape(a)}" for n, a in arrays.items())
            raise InputError(f"the arrays differ in their {clash[0]} axis: {found}. Is one transposed?")
        sizes |= own
    return {
        "system": {"antennas": sizes["antenna"], "rf_chains": chains or sizes["antenna"]},
        "ris": {"elements": sizes["element"]},
        "users": [{"antennas": 1}] * sizes["user"],
    }


def _users(
    tables: list[dict[str, Any]], antennas: Sequence[int] | None, keys: Mapping[str, ArrayLike | None]
) -> list[dict[str, Any]]:
    if antennas is not None:
        if np.ndim(antennas) != 1:
            raise InputError(f"users is {antennas!r}. List each user's antennas, like [3, 3] for two users.")
        known = tables if len(tables) == len(antennas) else [{}] * len(antennas)
        tables = [
            table | {"antennas": n} for table, n in zip(known, np.ravel(antennas).tolist(), strict=True)
        ]
    for key, given in keys.items():
        if given is not None:
            if np.shape(given) not in ((), (len(tables),)):
                raise InputError(
                    f"{key} is {given!r}. Give one number, or one for each of {len(tables)} users."
                )
            each = np.broadcast_to(given, len(tables)).tolist()
            tables = [table | {key: value} for table, value in zip(tables, each, strict=True)]
    return tables


@cache
def _warm_up(solver: str) -> None:
    solvers.warm_up(None, solver, lambda: print(solvers.compile_notice(solver), file=sys.stderr))
