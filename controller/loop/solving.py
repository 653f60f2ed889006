"""From a frame to the record of its design."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

from controller.config import Config
from controller.estimation.prediction import in_form_of
from controller.events.journal import Journal
from controller.events.types import Record, milliseconds
from controller.frames import Frame
from controller.loop.foresight import Foresight
from controller.loop.minder import Minder, SolverFailed
from controller.loop.relays import RelayPolicy
from controller.model import Channel, Design
from controller.solvers.designer import Designer
from controller.solvers.own import OwnSolver
from drivers.base import State


class FrameSolver:
    """Designs frames within a budget. A record has status "solved", or "error" and no design."""

    def __init__(
        self, config: Config, budget_s: float | None, journal: Journal, stop: threading.Event
    ) -> None:
        self.busy_since: float | None = None  # on time.perf_counter
        self._config = config
        self._relays = RelayPolicy(config.build_system(), config.switch)
        self._budget_s = math.inf if budget_s is None else budget_s
        self._journal, self._stop = journal, stop
        self._solved = itertools.count()
        self._units_checked = False
        loop = config.loop
        self.foresight = Foresight(config.build_system(), loop, journal) if loop.predict else None

    @cached_property
    def _designer(self) -> Designer:
        """Not before it is needed, since a search by power has no rate, and may lack what one needs."""
        return self._config.designer()

    @cached_property
    def _minder(self) -> Minder | None:
        solver = self._designer.solver
        return Minder(solver, self._stop) if isinstance(solver, OwnSolver) else None

    def solve_alone(self, frame: Frame) -> Record:
        """With no regard to other frames, or to any boards."""
        return self._record(frame, partial(self._designer.design, frame.channel))

    def solve_next(self, frame: Frame, current: Design | None, held: State | None, moved: float) -> Record:
        """As the successor of the `current` design. See RelayPolicy.design for `held` and `moved`."""
        before = next(self._solved)

        def design(channel: Channel, deadline: float) -> Design:
            if self._minder:  # a user's function may know only the form that its frames come in
                channel = in_form_of(frame.channel, channel)
            solve = partial(self._designer.design, channel, current=current, frames_before=before)
            return self._relays.design(solve, held, moved, deadline)

        if self.foresight:
            return self._record(frame, partial(self.foresight.design, frame, design))
        return self._record(frame, partial(design, frame.channel))

    def refine(self, frame: Frame, current: Design) -> Record:
        """On the antennas of the `current` design, for a frame that is a prediction already."""
        before, held = next(self._solved), tuple(current.antennas.tolist())

        def design(deadline: float) -> Design:
            found = self._designer.design(frame.channel, deadline, current, held, before)
            details = found.details | ({"expected_rate": found.sum_rate} if self.foresight else {})
            return replace(found, antennas=current.antennas, details=details)  # each stays on its chain

        return self._record(frame, design)

    def _record(self, frame: Frame, solve: Callable[[float], Design]) -> Record:
        started = self.busy_since = time.perf_counter() - frame.check_s
        seq, name = frame.estimate.seq, str(self._designer.solver)
        try:
            deadline = started + self._budget_s
            design = self._minder.call(solve, deadline) if self._minder else solve(deadline)
        except Exception as error:
            cause = str(error) if isinstance(error, SolverFailed) else repr(error)
            self._journal.fault("solver", f"{name} failed on frame {seq}, which is skipped: {cause}")
            return Record(seq, "error", name, milliseconds(time.perf_counter() - started), error=cause)
        finally:
            self.busy_since = None
        solve_ms = milliseconds(time.perf_counter() - started)
        if design.sum_rate == 0:
            self._journal.fault(
                "zero", f"frame {seq} is all zero, so no design has any rate. Check the estimator."
            )
        elif not self._units_checked:
            self._units_checked = True
            if doubt := self._designer.doubt_about_units(frame.channel):
                self._journal.fault("units", f"frame {seq}: {doubt}")
        codes, antennas = tuple(design.codes.tolist()), tuple(design.antennas.tolist())
        return Record(seq, "solved", name, solve_ms, codes, antennas, design)
