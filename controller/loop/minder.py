"""Run a user's solver on a thread of its own, so that one that hangs cannot keep a run from ending."""

from __future__ import annotations

import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent import futures

from controller.model import Design
from controller.solvers.own import OwnSolver, place_in

PATIENCE_S = 10.0  # past its deadline
_GRACE_S, _LOOK_S = 1.0, 0.1  # after the stop; between two looks at it


class SolverFailed(Exception):
    """A user's solver gave no design. The message says why, and at which of its lines."""


class Minder:
    """Never calls the solver while an earlier call is still running."""

    def __init__(self, solver: OwnSolver, stop: threading.Event) -> None:
        self._solver, self._stop = solver, stop
        self._abandoned: threading.Thread | None = None

    def call(self, solve: Callable[[float], Design], deadline: float) -> Design:
        """`solve(deadline)`, or SolverFailed. The deadline is on time.perf_counter."""
        if self._abandoned and self._abandoned.is_alive():
            raise SolverFailed(f"it is still busy with an earlier frame{self._place(self._abandoned)}")
        result: futures.Future[Design] = futures.Future()

        def work() -> None:
            try:
                result.set_result(solve(deadline))
            except BaseException as error:  # sys.exit() too
                result.set_exception(SolverFailed(self._solver.explain(error)))

        thread = threading.Thread(target=work, name="solver", daemon=True)
        thread.start()
        while not self._stop.is_set() and time.perf_counter() < deadline + PATIENCE_S:
            if futures.wait([result], _LOOK_S).done:
                break
        if futures.wait([result], _GRACE_S).done:
            return result.result()
        self._abandoned = thread
        late = f"{PATIENCE_S:g} s past its budget (--budget-ms gives it longer)"
        when = "when the run stopped" if self._stop.is_set() else late
        raise SolverFailed(f"it had not returned {when}{self._place(thread)}")

    def _place(self, thread: threading.Thread) -> str:
        frame = sys._current_frames().get(thread.ident or 0)
        return place_in(traceback.extract_stack(frame), self._solver.file) if frame else ""
