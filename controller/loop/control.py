"""newest frame → solver → newest design → boards → record."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Self

from controller.config import Config
from controller.csi.frame import Frame
from controller.loop.applier import Applier, Update
from controller.loop.bench import Bench
from controller.loop.crew import Crew
from controller.loop.designer import Designer
from controller.loop.journal import Journal, Record
from controller.loop.newest import Inbox, Newest
from controller.loop.publisher import Publisher
from controller.loop.staleness import Staleness
from controller.model import Design
from controller.security import Guard
from drivers.base import State

WATCH_S = 0.02
STUCK_S = 30.0  # far beyond any budget, and any driver's time-outs


@dataclass
class Progress:
    """Of a sounding or a search, in probes."""

    label: str
    total: int
    done: int = 0


class Loop:
    """Entering starts the boards' keepers; `start` starts serving; leaving raises what ended the run."""

    def __init__(
        self,
        config: Config,
        bench: Bench,
        publisher: Publisher,
        journal: Journal,
        stopping: threading.Event,
        guard: Guard,
    ) -> None:
        self.config = config
        self.system = config.build_system()
        self.bench = bench
        self.publisher = publisher
        self.journal = journal
        self.stopping = stopping
        self.guard = guard
        self.applier = Applier(bench, publisher, journal, config.loop.interval_ms, stopping)
        self.progress: Progress | None = None
        self._staleness = Staleness(config, self.applier, bench, journal)
        self._designer = Designer(config, self.system, config.loop.budget_s, journal)
        self._frames: Inbox[Frame] = Inbox()
        self._updates: Newest[Update] = Newest()
        self._solving_since: float | None = None
        self._turns = itertools.count()
        self._hold_s = config.loop.hold_ms / 1000
        self._last_solved = -math.inf
        self._solver_turn, self._sender_turn = threading.Lock(), threading.Lock()
        self._crew = Crew(stopping)
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        # The boards outlive the loop's own threads, so that an update under way is seen through.
        boards_closing = threading.Event()
        board_crew = Crew(self.stopping)
        for board in self.bench.boards:
            board.on_change = partial(self.applier.report_state, board=board.name)
            board_crew.start(f"keep {board.name}", partial(board.keep, boards_closing))
        for board in self.bench.boards[1:]:
            board_crew.start(f"write {board.name}", partial(self.bench.write_on_request, board))
        self._crew.start("heartbeat", self.applier.beat)
        for step in (board_crew.join, boards_closing.set, self.bench.close, self._finish):
            self._cleanup.callback(step)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(self) -> None:
        for _ in range(2):  # one can solve the next frame while the other sends the last design
            self._crew.start("serve", self._work)

    def watch_for_stale_csi(self) -> None:
        """For a source that streams."""
        self._crew.start("stale", self._watch)

    @property
    def stale(self) -> bool:
        return self.applier.csi_stale

    def stuck(self) -> bool:
        """Whether a solver or a driver has hung."""
        starts = (self._solving_since, self.applier.writing_since)
        patience_s = STUCK_S + self.config.loop.budget_s
        return any(start is not None and time.perf_counter() - start > patience_s for start in starts)

    def go_stale(self, still: Callable[[], bool] = lambda: True) -> None:
        """Say that no CSI is coming, and take the safe state if the config asks. A design sent ends it."""
        with self._solver_turn, self._sender_turn:
            frame = self._frames.waiting  # perhaps for long, if a board has been missing from the start
            coming = self._updates.waiting or (frame and not self._staleness.has_outlived(frame))
            if still() and not (self.stale or coming):
                self._staleness.begin()

    def start_source(self, source: Callable[[], None]) -> threading.Thread:
        return self._crew.start("source", source)

    def offer(self, frame: Frame) -> None:
        """Hand a frame over and return at once. It displaces one that is still waiting."""
        if self._frames.put(frame):
            self.journal.count("dropped")

    def serve(
        self,
        frame: Frame,
        patience_s: float = 0.0,
        fields: Record | None = None,
        check: Callable[[Update], None] | None = None,
    ) -> Record:
        """Solve and send on the caller's thread, with more `fields` in the record. See Applier.send."""
        design, record = self._design(frame, self.bench.antennas)
        record.update(fields or {})
        if design is None:
            self.publisher.record(record, frame)
        else:
            self._wait_out_hold(self.applier.last_sent)
            self._send(Update.of(record, frame, design), patience_s, check)
        return record

    @contextmanager
    def borrow(self) -> Iterator[None]:
        """Suspend the loop, so that the caller can step the boards. The last design then goes back."""
        with self._solver_turn, self._sender_turn:
            if unsent := self._updates.take():
                self._supersede(unsent)
            try:
                yield
            finally:
                self.applier.restore()

    def wait_until_idle(self) -> None:
        """For a source that has offered its last frame."""
        while not self.stopping.wait(0.005):
            # In the order that a frame passes them, so that none can slip between two looks.
            if not (
                self._frames.waiting
                or self._solver_turn.locked()
                or self._updates.waiting
                or self._sender_turn.locked()
            ):
                return

    def _design(self, frame: Frame, held: State | None) -> tuple[Design | None, Record]:
        current = self.applier.latest.design if self.applier.latest else None
        self._solving_since = time.perf_counter()
        try:
            return self._designer.design(frame, current, held, next(self._turns))
        finally:
            self._solving_since = None

    def _watch(self) -> None:
        started = time.perf_counter()
        while not self.stopping.wait(min(0.25, max(WATCH_S, self.config.loop.stale_s / 10))):
            if self._staleness.overdue(started):
                self.go_stale(lambda: self._staleness.overdue(started))

    def _wait_out_hold(self, since: float) -> None:
        if self._hold_s:
            self.stopping.wait(max(0.0, since + self._hold_s - time.perf_counter()))

    def _work(self) -> None:
        """The thread that solved a frame also sends it if it can: waking another costs as much as SO."""
        while self._frames.wait():
            with self._solver_turn:
                self._solve_newest()
            # Looking again after each release catches a design left by a worker that found the turn taken.
            while self._updates.waiting and not self.stopping.is_set() and self._sender_turn.acquire(False):
                try:
                    self._send_newest()
                finally:
                    self._sender_turn.release()

    def _solve_newest(self) -> None:
        self._wait_out_hold(self._last_solved)  # before the take, so that the frame is the newest
        if self.stopping.is_set() or (frame := self._frames.take()) is None or self._staleness.drops(frame):
            return
        self._last_solved = time.perf_counter()
        in_flight = self._updates.waiting or self._sender_turn.locked()
        design, record = self._design(frame, None if in_flight else self.bench.antennas)
        if design is None:
            self.publisher.record(record, frame)
        elif displaced := self._updates.put(Update.of(record, frame, design)):
            self._supersede(displaced)

    def _send_newest(self) -> None:
        self._wait_out_hold(self.applier.last_sent)
        if not self.stopping.is_set() and (update := self._updates.take()):
            self._send(update)

    def _supersede(self, update: Update) -> None:
        self.publisher.record(update.record | {"status": "superseded"}, update.frame)

    def _send(
        self, update: Update, patience_s: float = 0.0, check: Callable[[Update], None] | None = None
    ) -> None:
        self.applier.send(update, patience_s, check)
        if update.record["relay_operations"]:
            self._designer.relays.note_move()

    def _finish(self) -> None:
        self.stopping.set()
        self._frames.close()
        try:
            self._crew.join()
        finally:
            if self._frames.take():
                self.journal.count("dropped")
            if unsent := self._updates.take():
                self._supersede(unsent)
            if self.config.loop.on_exit == "safe":
                self._staleness.take_safe_state()
            self.applier.report_state("exit")
