"""The undocumented options and attributes of numba that make kernels quicker to compile, load and call.

With a release other than TESTED, each is first tried on a tiny function, and left out unless it works.

If the cache cannot be tied to the imported files, every start compiles. anytime/lanes.py, pdd/tile.py and
clock.py need numba's low-level extension API, and have no fallback.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FunctionType
from typing import Any

import numba

TESTED = "0.68.1"
_OPTIONS = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper", "no_rewrites")


def accepted(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options that this numba has."""
    return {name: value for name, value in options.items() if name in _ACCEPTED}


def jit(function: Callable[..., Any], stamp: str, **options: Any) -> Any:
    """numba.njit, with a disk cache that serves only while `stamp` is the same, or else with none."""
    try:
        dispatcher = _cached(function, stamp, **options) if _STAMPS_WORK else numba.njit(**options)(function)
    except RuntimeError:  # nowhere to write, so every start compiles
        dispatcher = numba.njit(**options)(function)
    if _CALLEES_CAN_BE_UNFINISHED:
        _unfinished_as_callee(dispatcher, **options)
    return _ignoring_literals(dispatcher) if _LITERALS_CAN_BE_IGNORED else dispatcher


@contextmanager
def before_each_compile(callback: Callable[[bool], None]) -> Iterator[None]:
    """Call back for each function that is compiled within the block, where numba announces that.

    The callback is told whether the function will be cached on disk.
    """
    with ExitStack() as stack:
        with suppress(Exception):  # a first start is then silent and slower
            from numba.core import event

            class Listener(event.Listener):
                def on_start(self, started: Any) -> None:
                    cached = False
                    with suppress(Exception):
                        cached = started.data["dispatcher"].stats.cache_path is not None
                    callback(cached)

                def on_end(self, _: Any) -> None:
                    pass

            stack.enter_context(event.install_listener("numba:compile", Listener()))
        yield


def _cached(function: Callable[..., Any], stamp: str, **options: Any) -> Any:
    dispatcher = numba.njit(cache=True, **options)(function)
    dispatcher._cache._cache_file._source_stamp = stamp
    return dispatcher


def _unfinished_as_callee(dispatcher: Any, **options: Any) -> Any:
    """Send calls from other kernels to a twin that has no wrapper for Python and no machine code."""
    from controller.solvers.linking import CalleePipeline

    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    twin: Any = numba.njit(pipeline_class=CalleePipeline, **options)(dispatcher.py_func)
    dispatcher.get_call_template, dispatcher.get_overload = twin.get_call_template, twin.get_overload
    return dispatcher


def _ignoring_literals(dispatcher: Any) -> Any:
    """Otherwise f(x, 0) and f(x, i) each compile their own f."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def _try_option(name: str) -> bool:
    return numba.njit("int64()", **{name: True})(lambda: 0) is not None


def _try_stamps() -> bool:
    """Compile one source with two values of a global. Only the stamp tells numba that they differ."""
    code = (lambda: TESTED).__code__
    twins = [FunctionType(code, {"__name__": __name__, "TESTED": value}) for value in (1, 2)]
    return [_cached(twin, uuid.uuid4().hex)() for twin in twins] == [1, 2]


def _try_literals() -> bool:
    callee = _ignoring_literals(numba.njit(lambda x: x))
    return bool(numba.njit(lambda: callee(1) + callee(2))() == 3)


def _try_unfinished() -> bool:
    callee = _unfinished_as_callee(numba.njit(lambda x: x + 1))
    return bool(numba.njit(lambda x: callee(x))(1) == 2 == callee(1))


def _works(trial: Callable[..., bool], *arguments: str) -> bool:
    if numba.njit(trial) is trial:  # NUMBA_DISABLE_JIT is set
        return False
    try:
        return numba.__version__ == TESTED or trial(*arguments)
    except Exception:  # there is no telling how another release fails
        return False


_ACCEPTED = {name for name in _OPTIONS if _works(_try_option, name)}
_STAMPS_WORK = _works(_try_stamps)
_LITERALS_CAN_BE_IGNORED = _works(_try_literals)
_CALLEES_CAN_BE_UNFINISHED = _works(_try_unfinished)
