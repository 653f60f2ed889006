"""How kernels are compiled: without the GIL, once for each signature, and cached on disk."""

from __future__ import annotations

import ast
import hashlib
import importlib.util
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from controller.solvers import numba_internals

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.rpartition(".")[0]
_FOLDER = Path(__file__).parent
# Enough freedom to vectorise sums. Infinity and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a function of this package on its first call."""
    return compiled(function)


def leaf(function: Function) -> Function:
    """A kernel that creates and returns no array. It counts no references, so calls to it are cheap."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A leaf so short that a call would cost as much as its work."""
    return compiled(function, _nrt=False, forceinline=True)


def compiled(function: Function, **undocumented: bool) -> Function:
    """Compile with the usual options, and with those of `undocumented` that this numba has."""
    wanted = {"no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": True, **undocumented}
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, **numba_internals.accepted(**wanted)}
    if "no_cpython_wrapper" in wanted and "no_cpython_wrapper" not in options:
        # The documented way to compile for kernels alone. Such a function is cached within its callers.
        return cast(Function, register_jitable(**options)(function))
    # A cached kernel holds the code of its callees, but numba watches only the kernel's own file.
    stamp = _stamp(Path(function.__code__.co_filename))
    return cast(Function, numba_internals.jit(function, stamp, nogil=True, **options))


@cache
def _stamp(source: Path) -> str:
    """A hash of a file and of every file of this package that it imports, however indirectly."""
    files = [source]
    for file in files:
        files.extend(sorted(_imported_files(file) - set(files)))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _imported_files(source: Path) -> set[Path]:
    names = []
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = node.module or ""
            if node.level:
                package = ".".join((_PACKAGE, *source.parent.relative_to(_FOLDER).parts))
                module = importlib.util.resolve_name("." * node.level + module, package)
            names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    ours = [name.removeprefix(_PACKAGE + ".") for name in names if name.startswith(_PACKAGE + ".")]
    stems = [_FOLDER.joinpath(*name.split(".")) for name in ours]
    return {f for stem in stems for f in (stem.with_suffix(".py"), stem / "__init__.py") if f.is_file()}
