"""Load or compile kernels by solving small frames that reach all of them. Only types matter, not sizes."""

from __future__ import annotations

import gc
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from controller import solvers
from controller.model import Channel, Complex, Indices, System, User, check_channel, ideal_states
from controller.solvers import second_process
from controller.solvers.numba_internals import before_each_compile
from controller.solvers.own import Answer
from controller.solvers.problem import Problem, normalise

SYSTEM = System(3, 2, 4, (User(2, 1, 1.0), User(1, 1, 1.0)), 1.0, ideal_states(1))

# About how many functions numba compiles for each solver. These only scale the progress that is shown.
_FUNCTIONS = {"anytime": 195, "so": 58, "pdd": 105, "ao": 61, "random": 28, None: 40}
_FRAME_SLOTS = 2**17


def warm_up(solver: str | None, on_compile: Callable[[], None], on_progress: Callable[[float], None]) -> None:
    """As `solvers.warm_up`."""
    compiled, lock = 0, threading.Lock()
    in_first_half = solver == "anytime"

    def count() -> None:
        nonlocal compiled
        with lock:
            compiled += 1
            on_progress(min(compiled / _FUNCTIONS[solver], 0.99))

    def begin_or_count(will_be_cached: bool) -> None:
        if not compiled:
            on_compile()
            until_the_end.enter_context(_without_collections())
            if in_first_half and will_be_cached:
                until_halfway.enter_context(second_process.compiling(count))
        count()

    with ExitStack() as until_the_end, before_each_compile(begin_or_count):
        with ExitStack() as until_halfway:
            if in_first_half:
                _with_room(_first_half)
        in_first_half = False
        _with_room(lambda: _solve_all(solver))
    if compiled:
        on_progress(1.0)


def _solve_all(solver: str | None) -> None:
    for channel in _channels():
        if solver is None:
            from controller.solvers.completion import complete

            complete(SYSTEM, channel, Answer(np.zeros(SYSTEM.elements, np.int64), None, None))
        else:
            design = solvers.solve(SYSTEM, channel, solver)
            solvers.solve(SYSTEM, channel, solver, budget_s=0.002, current=design)


def _first_half() -> None:
    """Kernels of `anytime` that take about as long to compile as those of `second_half`."""
    from controller.solvers.anytime import ascend, glide

    problem = normalise(SYSTEM, next(_channels()))
    design = _some_design(problem)
    glide(problem, *design, 0, math.inf)
    ascend(problem, *design, math.inf)


def second_half(on_kernel: Callable[[], None]) -> None:
    """What the second process compiles."""
    from controller.solvers.anytime import Candidate, anneal

    def run() -> None:
        problem = normalise(SYSTEM, list(_channels())[-1])
        design = _some_design(problem)
        # These two come first, so that `ascend` in the other process finds their kernels cached.
        problem.finish(*design)
        Candidate(problem, *design).fill_water(math.inf)
        anneal(problem, *design, True, 1.0, 0, 1, math.inf)

    gc.disable()
    with before_each_compile(lambda _: on_kernel()):
        _with_room(run)


def _some_design(problem: Problem) -> tuple[Indices, Indices, Complex]:
    codes, antennas = np.zeros(SYSTEM.elements, np.int64), np.arange(SYSTEM.rf_chains, dtype=np.int64)
    return codes, antennas, problem.even_precoders()


def _channels() -> Iterator[Channel]:
    rng = np.random.default_rng(0)
    for subcarriers, names in (((), "GH"), ((2,), "CD")):
        arrays = {name: rng.standard_normal(subcarriers + SYSTEM.shapes[name]) for name in names}
        yield check_channel(SYSTEM, arrays)


@contextmanager
def _without_collections() -> Iterator[None]:
    """The compiler makes millions of objects. One collection at the end does the work of many."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
            gc.collect()


def _with_room(work: Callable[[], None]) -> None:
    """Call `work` with a megabyte free on the interpreter's stack.

    CPython maps that stack in chunks of 16 kB, and unmaps each as soon as it is left. A loop that calls
    across a boundary pays for both every time, as numba's do. A huge frame gets a chunk of twice its size.
    """
    work()


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=_FRAME_SLOTS)
