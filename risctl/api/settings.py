"""From the arguments of `risctl.solve` to a config."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.config import Config, parse_config
from controller.config.loading import with_values
from controller.errors import InputError
from controller.model import AXES
from risctl.api.arguments import ConfigLike, as_config

Shapes = Mapping[str, tuple[int, ...]]


class Settings(NamedTuple):
    """All that usually stays the same from call to call."""

    shapes: Shapes
    config: ConfigLike | None
    noise_dbm: float | None
    power_dbm: float | Sequence[float] | None
    bits: int | None
    rf_chains: int | None
    users: Sequence[int] | None
    streams: int | Sequence[int] | None
    states: ArrayLike | None
    banks: Sequence[Sequence[int]] | None
    solver: object  # a name, which the config checks


def config_of(given: Settings) -> Config:
    table = None if given.states is None else np.ravel(np.asarray(given.states, complex))
    bits, banks = given.bits, given.banks
    if given.config is None:
        bits = bits if table is None or bits is not None else max(1, (len(table) - 1).bit_length())
        needed = {"noise_dbm": given.noise_dbm, "power_dbm": given.power_dbm, "bits": bits}
        if missing := [name for name, value in needed.items() if value is None]:
            raise InputError(f"risctl.solve needs {' and '.join(missing)}. Pass them, or a config.")
        tables = _tables_from_shapes(given.shapes, None if banks is None else len(banks))
    else:
        tables = as_config(given.config).tables()
    values = {
        "system.noise_dbm": given.noise_dbm,
        "system.rf_chains": given.rf_chains,
        "ris.bits": bits,
        "ris.states": None if table is None else np.c_[np.abs(table), np.angle(table, deg=True)].tolist(),
        "ris.states_units": None if table is None else ["linear", "degrees"],
        "switch.banks": None if banks is None else [np.ravel(bank).tolist() for bank in banks],
        "loop.solver": given.solver,
    }
    each_user = {"power_dbm": given.power_dbm, "streams": given.streams}
    tables["users"] = _users(tables["users"], given.users, each_user)
    return parse_config(with_values(tables, values), "risctl.solve")


def _tables_from_shapes(shapes: Shapes, chains: int | None) -> dict[str, Any]:
    sizes: dict[str, int] = {}
    for name, shape in shapes.items():
        axes = AXES[name]
        if len(shape) < len(axes):
            raise InputError(
                f"{name} has shape {shape}. Give it the axes ({', '.join(axes)}), even if of length 1."
            )
        own = dict(zip(axes, shape[-len(axes) :], strict=True))
        if clash := [axis for axis in own if sizes.get(axis, own[axis]) != own[axis]]:
            found = ", ".join(f"{n} ({', '.join(AXES[n])}) is {each}" for n, each in shapes.items())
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
