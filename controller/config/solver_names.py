"""From a solver's name to the solver: a built-in one, a plug-in, or a function in a file."""

from __future__ import annotations

import sys
import traceback
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from controller.errors import InputError
from controller.solvers import SOLVERS
from controller.solvers.own import OwnSolver, place_in

GROUP = "risctl.solvers"

_MODULES: dict[Path, tuple[bytes, ModuleType]] = {}  # each file that has run, with its text at the time


def names_a_file(name: str) -> bool:
    return name.lower().endswith(".py") or name.rpartition(":")[0].lower().endswith(".py")


def check_name(name: str) -> None:
    """Raise ValueError unless a config may have this name. Nothing is loaded."""
    if names_a_file(name):
        raise ValueError(f"a config never names a file to run. Give it on the command line: --solver {name}")
    if name not in SOLVERS and name not in (plug_ins := _plug_ins()):
        raise ValueError(
            f"there is no solver {name!r}. Choose one of {', '.join([*SOLVERS, *plug_ins])}, "
            "or your own with --solver my_file.py:design"
        )


def own_solver(given: object) -> OwnSolver | None:
    """For a function, or "my_file.py:design". It runs the file, so `given` must never come from a config."""
    if callable(given):
        return OwnSolver(getattr(given, "__name__", "own"), given)
    return _from_file(given) if isinstance(given, str) and names_a_file(given) else None


def find_solver(name: str) -> str | OwnSolver:
    """For a name that `check_name` has passed. A built-in solver stays a name."""
    return name if name in SOLVERS else _from_plug_in(name)


def _plug_ins() -> dict[str, EntryPoint]:
    return {entry.name.lower(): entry for entry in entry_points(group=GROUP)}


@cache
def _from_plug_in(name: str) -> OwnSolver:
    entry = _plug_ins()[name]
    try:
        return OwnSolver(name, entry.load())
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the solver {name!r} ({entry.value}) cannot load: {type(error).__name__}: {error}. "
            "Repair or reinstall its package."
        ) from error


def _from_file(name: str) -> OwnSolver:
    file, _, wanted = (f"{name}:design" if name.lower().endswith(".py") else name).rpartition(":")
    path = Path(file).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"there is no file {file}. Give --solver the path of a Python file, then :function.")
    try:
        module = _module(path)
    except (Exception, SystemExit) as error:
        place = place_in(traceback.extract_tb(error.__traceback__), str(path))
        raise InputError(f"{file} cannot load: {type(error).__name__}: {error}{place}") from error
    if not callable(function := getattr(module, wanted, None)):
        own = [key for key, each in vars(module).items() if getattr(each, "__module__", 0) == module.__name__]
        fix = f"It has {', '.join(own)}." if own else f"Add: def {wanted}(frame, system): ..."
        raise InputError(f"{file} has no function {wanted!r}. {fix}")
    return OwnSolver(f"{path.name}:{wanted}", function)


def _module(path: Path) -> ModuleType:
    """Runs the file once, as an import does, and again after each edit."""
    source = path.read_bytes()
    if path not in _MODULES or _MODULES[path][0] != source:
        module = ModuleType(f"risctl_solver_{path.stem}")
        module.__file__, sys.modules[module.__name__] = str(path), module
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # so that it can import the files beside it
        # Not through importlib, whose cache can miss an edit within the same second.
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        _MODULES[path] = source, module
    return _MODULES[path][1]
