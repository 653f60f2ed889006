"""time.perf_counter for kernels. A deadline is a time on that clock, or math.inf for none."""

from __future__ import annotations

import ctypes
import math
import sys
import time
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from controller.solvers.jit import leaf

# Both are the counter behind time.perf_counter, in nanoseconds, and neither needs the GIL.
_WRITES_RESULT = sys.version_info >= (3, 13)
_COUNTER = "PyTime_PerfCounterRaw" if _WRITES_RESULT else "_PyTime_GetPerfCounter"
# Cached code cannot hold an address, so it holds this name, which each process binds anew.
_SYMBOL = "risctl_perf_counter"
binding.add_symbol(_SYMBOL, ctypes.cast(ctypes.pythonapi[_COUNTER], ctypes.c_void_p).value)


@intrinsic
def _counter_ns(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int64 = ir.IntType(64)
        if not _WRITES_RESULT:
            counter = cgutils.get_or_insert_function(builder.module, ir.FunctionType(int64, []), _SYMBOL)
            return builder.call(counter, [])
        result = cgutils.alloca_once(builder, int64)
        prototype = ir.FunctionType(ir.IntType(32), [result.type])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), [result])
        return builder.load(result)

    return types.int64(), generate


def now() -> float:
    """Seconds, the same inside a kernel as outside."""
    return time.perf_counter()


@overload(now)
def _now_in_kernels() -> Any:
    return lambda: _counter_ns() * 1e-9


@leaf
def expired(deadline: float) -> bool:
    return deadline < math.inf and now() >= deadline


@leaf
def share(deadline: float, fraction: float) -> float:
    """The deadline for a step that may use a fraction (above 0) of the time left."""
    start = now()
    return min(deadline, start + fraction * (deadline - start))


@leaf
def expired_at(deadline: float, element: int, subcarriers: int) -> bool:
    """`expired` for a loop over elements. A narrowband step is too short to read the clock in each."""
    return (subcarriers > 1 or element % 8 == 0) and expired(deadline)
