"""The usual decorators, for functions that take or return lanes and so cannot be called from Python."""

from __future__ import annotations

from controller.solvers.jit import Function, compiled


def kernel(function: Function) -> Function:
    return compiled(function, no_cpython_wrapper=True)


def leaf(function: Function) -> Function:
    return compiled(function, no_cpython_wrapper=True, _nrt=False)


def inlined(function: Function) -> Function:
    return compiled(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)
