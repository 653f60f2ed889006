"""newest frame → solver → newest design → bench."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue

from controller.bench.bench import Bench
from controller.bench.staleness import Staleness
from controller.errors import RunError
from controller.events.broadcast import Broadcast
from controller.events.journal import Journal
from controller.events.types import Record
from controller.frames import Frame
from controller.loop.solving import FrameSolver
from controller.model import Design

WORKERS = 2  # one can solve the next frame while the other sends the last design
LONGEST_SLEEP_S = 0.25  # how soon a stop is noticed by a worker that nothing wakes
RECORD_OUT_S = 0.001  # for a record to reach the users, before other work takes the core

Job = Callable[[], None]


class Loop:
    """Decides who solves and who uses the bench, and when. At most one frame and one design wait.

    One lock guards the schedule, and every change to it wakes a worker, so nothing can be left waiting.
    """

    def __init__(
        self,
        solver: FrameSolver,
        bench: Bench,
        staleness: Staleness,
        broadcast: Broadcast,
        journal: Journal,
        stop: threading.Event,
        hold_s: float,
    ) -> None:
        self._solver, self._bench, self._staleness = solver, bench, staleness
        self._broadcast, self._journal, self._stop, self._hold_s = broadcast, journal, stop, hold_s
        self._lock = threading.Lock()
        self._job_ended = threading.Condition(self._lock)
        self._bell: SimpleQueue[None] = SimpleQueue()  # wakes a worker sooner than a Condition does
        self._borrower = threading.Lock()
        self._frame: Frame | None = None
        self._design: tuple[Record, Frame] | None = None
        self._solving = self._sending = self._borrowed = self._serving = False
        self._last_solved = -math.inf

    def offer(self, frame: Frame) -> None:
        """Hand a frame over and return at once. It displaces one that is still waiting."""
        with self._lock:
            displaced, self._frame = self._frame, frame
        if displaced:
            self._journal.count("dropped")
        else:
            self.wake()

    def serve(self, frame: Frame, patience_s: float = 0.0) -> Record:
        """Solve and send a frame on the caller's thread, in a run that is offered none.

        Raises RunError if a board stays away for `patience_s`.
        """
        record = self.solve(frame)
        if not record.design:
            return record
        if self._hold_s:
            self._stop.wait(max(0.0, self._bench.last_sent + self._hold_s - time.perf_counter()))
        record = self._send(record, frame, patience_s)
        if self._solver.foresight:
            self._solver.foresight.learn()
        if record.status == "failed" and 0 < patience_s <= time.perf_counter() - self._bench.last_sent:
            raise RunError(f"a board did not confirm for {patience_s:g} s. {record.error}")
        return record

    def solve(self, frame: Frame, in_flight: bool = False) -> Record:
        """The record of a frame's design. If the solver fails it has none, and is published here.

        `in_flight` says that an earlier design has yet to reach the switch.
        """
        bench = self._bench
        held = None if in_flight else bench.boards.held().antennas
        record = self._solver.solve_next(
            frame, bench.latest and bench.latest.design, held, bench.relays_moved
        )
        return record if record.design else self._broadcast.record(record, frame)

    def refine(self, frame: Frame, current: Design) -> Record:
        """As `solve`, for a tracker's estimate. The design keeps the antennas of `current`."""
        record = self._solver.refine(frame, current)
        return record if record.design else self._broadcast.record(record, frame)

    @contextmanager
    def borrow(self) -> Iterator[None]:
        """Suspend the loop, so that the caller has the bench to itself. The last design then goes back."""
        with self._borrower:
            try:
                with self._lock:
                    self._borrowed = True
                    self._job_ended.wait_for(lambda: not (self._solving or self._sending))
                self._supersede(None)
                with self._bench.restoring():
                    yield
            finally:
                self._borrowed = False
                self.wake()

    def start_serving(self) -> None:
        """Until this call frames only wait, and only staleness is watched."""
        self._serving = True
        self.wake()

    def wait_until_idle(self) -> None:
        """For a source that has offered its last frame."""
        with self._lock:
            while not self._stop.is_set() and (self._frame or self._solving or self._design or self._sending):
                self._job_ended.wait(LONGEST_SLEEP_S)

    def work(self) -> None:
        """The body of a worker. It sends what it solved if it can: waking another costs as much as SO."""
        while not self._stop.is_set():
            with self._lock:
                job, due = self._next_job()
                if job and (self._frame or self._design):
                    self.wake()
            if job:
                job()
            else:
                with suppress(Empty):
                    self._bell.get(timeout=max(0.0, min(LONGEST_SLEEP_S, due - time.perf_counter())))
        self.wake()  # the other worker

    def wake(self) -> None:
        self._bell.put(None)

    def finish(self) -> None:
        """Account for what still waits, once the sources and the workers have ended."""
        if self._frame:
            self._frame = None
            self._journal.count("dropped")
        self._supersede(None)

    def _next_job(self) -> tuple[Job | None, float]:
        """Take the job that is due, with the lock held. Without one, says when one will be."""
        now, due = time.perf_counter(), math.inf
        if self._borrowed:
            return None, due
        if self._design and not self._sending and (due := self._bench.last_sent + self._hold_s) <= now:
            design, self._design, self._sending = self._design, None, True
            return partial(self._send_offered, *design), now
        if not (self._design or self._solving or self._sending):
            if (stale := self._staleness.due(self._frame)) <= now:
                self._sending = True
                return partial(self._use_bench, self._staleness.begin), now
            due = min(due, stale)
        if self._frame and self._serving and not self._solving:
            if (ready := self._last_solved + self._hold_s) <= now:
                frame, self._frame, self._solving = self._frame, None, True
                return partial(self._solve_offered, frame, bool(self._design or self._sending)), now
            due = min(due, ready)
        return None, due

    def _solve_offered(self, frame: Frame, in_flight: bool) -> None:
        try:
            if not self._staleness.drops(frame):
                self._last_solved = time.perf_counter()
                if (record := self.solve(frame, in_flight)).design:
                    self._supersede((record, frame))
        finally:
            with self._lock:
                self._solving = False
                self._job_ended.notify_all()

    def _send_offered(self, record: Record, frame: Frame) -> None:
        self._use_bench(partial(self._send, record, frame))
        if self._solver.foresight and not (self._frame or self._design):
            self._stop.wait(RECORD_OUT_S)
            self._solver.foresight.learn()

    def _use_bench(self, action: Callable[[], object]) -> None:
        try:
            action()
        finally:
            with self._lock:
                self._sending = False
                self._job_ended.notify_all()

    def _send(self, record: Record, frame: Frame, patience_s: float = 0.0) -> Record:
        record = self._bench.publish(self._bench.apply(record, frame, patience_s), frame)
        self._staleness.end()
        if self._solver.foresight:
            self._solver.foresight.served(record, frame)
        return record

    def _supersede(self, newer: tuple[Record, Frame] | None) -> None:
        with self._lock:
            unsent, self._design = self._design, newer
        if unsent:
            self._broadcast.record(unsent[0]._replace(status="superseded"), unsent[1])
