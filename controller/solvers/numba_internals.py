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
    return _ignoring_literals(dispatcher) if _LITERALS_CAN_BE_IGNORED else dispatcher


@contextmanager
def before_first_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if a kernel misses the disk cache within the block, where numba announces that."""
    pending = [callback]
    with ExitStack() as stack:
        with suppress(Exception):  # only the notice is lost
            from numba.core import event

            class Once(event.Listener):
                def on_start(self, _: Any) -> None:
                    if pending:
                        pending.pop()()

                def on_end(self, _: Any) -> None:
                    pass

            stack.enter_context(event.install_listener("numba:compile", Once()))
        yield


def _cached(function: Callable[..., Any], stamp: str, **options: Any) -> Any:
    dispatcher = numba.njit(cache=True, **options)(function)
    dispatcher._cache._cache_file._source_stamp = stamp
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
