"""Read a config, and say what is wrong with it in the file's own terms."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.config.schema import Config
from controller.config.solver_names import own_solver
from controller.config.toml_text import read_tables
from controller.errors import InputError
from controller.solvers.own import SolverFunction

Location = tuple[int | str, ...]


def load_config(path: Path) -> Config:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(
            f"there is no config at {path}. Check the path, or write one with `risctl init`."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Give the path of a TOML file.") from None
    config = parse_config(read_tables(data, str(path)), str(path))
    config.ris.warn_of_units()

    def beside(name: str) -> str:
        """A file that the config names is looked for beside it, wherever the command runs."""
        return str(path.absolute().parent / name.replace("\\", "/"))

    files: dict[str, Any] = {"csi.codebook": config.csi.codebook and beside(config.csi.codebook)}
    if keys := config.security:
        files["security"] = {"key": beside(keys.key), "allow": list(map(beside, keys.allow))}
        files["security.radio"] = keys.radio and beside(keys.radio)
    return override(config, files, str(path)) if any(files.values()) else config


def parse_config(tables: Mapping[str, Any], origin: str = "the config") -> Config:
    try:
        return Config.model_validate(dict(tables))
    except ValidationError as error:
        details = error.errors()
        # A list whose entries failed is also reported as too short, which would only mislead.
        parents = {d["loc"][:depth] for d in details for depth in range(1, len(d["loc"]))}
        problems = [_explain(d) for d in details if d["loc"] not in parents]
    raise InputError(f"{origin}: " + ("\n  " if len(problems) > 1 else "") + "\n  ".join(problems))


def override(config: Config, values: Mapping[str, Any], origin: str = "the command line") -> Config:
    changed = parse_config(with_values(config.tables(), values), origin)
    return changed.with_own_solver(config._own_solver)


def with_solver(config: Config, solver: str | SolverFunction | None) -> Config:
    """With the solver that a user has given: a name, "my_file.py:design", or a function."""
    own = own_solver(solver)
    return config.with_own_solver(own) if own else override(config, {"loop.solver": solver})


def with_values(tables: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Set keys such as "loop.solver" or "users[0].power_dbm" in place. None leaves a key as it is."""
    for key, value in values.items():
        if value is not None:
            *path, name = re.split(r"\]?\.|\[", key)
            table: Any = tables
            for step in path:
                table = table[int(step)] if isinstance(table, list) else table.setdefault(step, {})
            table[name] = value
    return tables


def _explain(error: ErrorDetails) -> str:
    key = _dotted(error["loc"])
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key {key}. {_suggest(error['loc'])}"
        case "missing" | "too_long" | "tuple_type" if "states_units" in error["loc"]:
            return 'ris.states_units needs two words, such as ["dB", "degrees"] or ["linear", "radians"].'
        case "missing":
            return f"{key} is missing. Add it; `risctl init` writes an example."
        case "value_error":
            return f"{key}{': ' if key else ''}{error['ctx']['error']}."
        case "tuple_type" if key in ("users", "meters"):
            return (
                f"{key} must be a list of tables. Write [[{key}]], in double brackets, above each {key[:-1]}."
            )
        case "tuple_type":
            return f"{key} is {error['input']!r}. Give a list in square brackets."
        case "model_type":
            return f"{key} is {error['input']!r}. Write it as a table, under [{key}]."
    return f"{key} is {error['input']!r}. {error['msg'].replace('Input should', 'It should')}."


def _dotted(location: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")


def known_keys(model: type[BaseModel], prefix: Location = ()) -> Iterator[Location]:
    for name, field in model.model_fields.items():
        yield (*prefix, name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from known_keys(kind, (*prefix, name))


def _suggest(location: Location) -> str:
    *table, name = (step for step in location if isinstance(step, str))
    known = list(known_keys(Config))
    siblings = [str(key[-1]) for key in known if list(key[:-1]) == table]
    elsewhere = [_dotted(key) for key in known if key[-1] == name]
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere)}?"
    if nearest := difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.5):
        return f"Did you mean {nearest[0]}?"
    return f"The keys here are {', '.join(siblings)}."
