"""The forms in which Python callers may give a config and a solver."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from controller.config import Config, load_config, parse_config
from controller.config.loading import with_solver
from controller.errors import InputError, log
from controller.solvers.own import SolverFunction

FilePath = str | PathLike[str]
ConfigLike = FilePath | Mapping[str, Any]


def as_config(config: ConfigLike) -> Config:
    if isinstance(config, str | PathLike):
        return load_config(Path(config))
    if not isinstance(config, Mapping):
        raise InputError(f"config is {config!r:.60}. Give the path of a TOML file, or its tables as a dict.")
    parsed = parse_config(config)
    parsed.ris.warn_of_units()
    return parsed


def with_given_solver(config: Config, solver: str | SolverFunction | None) -> Config:
    if solver is not None and config.csi.source == "power":
        log.warning(
            "solver has no effect in a search by power, whose method is csi.search", extra={"kind": "flag"}
        )
    return with_solver(config, solver)
