"""newest frame → solver → newest design → boards → record."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Self

from controller.config import Config
from controller.csi.frame import Frame
from controller.errors import RunError
from controller.loop.bench import Bench
from controller.loop.crew import Crew
from controller.loop.designer import Designer, milliseconds
from controller.loop.journal import Journal, Record
from controller.loop.newest import Inbox, Newest
from controller.loop.publisher import Publisher
from controller.model import Design
from drivers.base import State

HEARTBEAT_S = 1.0


@dataclass(frozen=True, slots=True)
class Update:
    """A design on its way to the boards."""

    frame: Frame
    design: Design
    record: Record
    codes: State
    antennas: State


class Loop:
    """Entering starts the boards' keepers; `start` starts serving; leaving raises what ended the run."""

    def __init__(
        self, config: Config, bench: Bench, publisher: Publisher, journal: Journal, stopping: threading.Event
    ) -> None:
        self.config = config
        self.system = config.build_system()
        self.bench = bench
        self.publisher = publisher
        self.journal = journal
        self.stopping = stopping
        self._designer = Designer(config, self.system, config.loop.budget_s, journal)
        self._frames: Inbox[Frame] = Inbox()
        self._updates: Newest[Update] = Newest()
        self._latest: Update | None = None  # the last one sent, which the keepers restore
        self._turns = itertools.count()
        self._hold_s = config.loop.hold_ms / 1000
        self._last_solved = self._last_sent = -math.inf
        self._solver_turn, self._sender_turn = threading.Lock(), threading.Lock()
        self._sending = threading.Lock()
        self._crew = Crew(stopping)
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        # The boards outlive the loop's own threads, so that an update under way is seen through.
        boards_closing = threading.Event()
        board_crew = Crew(self.stopping)
        for board in self.bench.boards:
            board.on_change = partial(self.report_state, board=board.name)
            board_crew.start(f"keep {board.name}", partial(board.keep, boards_closing))
        for board in self.bench.boards[1:]:
            board_crew.start(f"write {board.name}", partial(self.bench.write_on_request, board))
        self._crew.start("heartbeat", self._beat)
        for step in (board_crew.join, boards_closing.set, self.bench.close, self._finish):
            self._cleanup.callback(step)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(self) -> None:
        for _ in range(2):  # one can solve the next frame while the other sends the last design
            self._crew.start("serve", self._work)

    def start_source(self, source: Callable[[], None]) -> threading.Thread:
        return self._crew.start("source", source)

    def offer(self, frame: Frame) -> None:
        """Hand a frame over and return at once. It displaces one that is still waiting."""
        if self._frames.put(frame):
            self.journal.count("dropped")

    def serve(self, frame: Frame, patience_s: float = 0.0) -> Record:
        """Solve and send on the caller's thread. Raises RunError if a board stays away for `patience_s`."""
        design, record = self._design(frame)
        if design is None:
            self.publisher.record(record, frame)
        else:
            self._wait_out_hold(self._last_sent)
            self._send(_update(frame, design, record), patience_s)
        return record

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

    def report_state(self, reason: str, board: str | None = None) -> None:
        update, design = self._update_held(), None
        if update and "n" in update.record:
            design = {key: value for key, value in update.record.items() if key != "held"}
            design["status"] = self.bench.confirmed_status
        boards = {
            b.name: {
                "online": b.online.is_set(),
                "trouble": b.trouble and str(b.trouble),
                **b.driver.counters,
            }
            for b in self.bench.boards
        }
        self.publisher.state(
            {
                "reason": reason,
                "board": board,
                "held": self.bench.held(),
                "design": design,
                "relay_operations": self.bench.operations,
                "boards": boards,
            }
        )

    def _update_held(self) -> Update | None:
        update = self._latest
        held = update and (update.codes, update.antennas) == (self.bench.codes, self.bench.antennas)
        return update if held else None

    def _design(self, frame: Frame) -> tuple[Design | None, Record]:
        in_flight = self._updates.waiting or self._sender_turn.locked()
        current = self._latest.design if self._latest else None
        return self._designer.design(
            frame, current, None if in_flight else self.bench.antennas, next(self._turns)
        )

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
        if self.stopping.is_set() or (frame := self._frames.take()) is None:
            return
        self._last_solved = time.perf_counter()
        design, record = self._design(frame)
        if design is None:
            self.publisher.record(record, frame)
        elif displaced := self._updates.put(_update(frame, design, record)):
            self._supersede(displaced)

    def _send_newest(self) -> None:
        self._wait_out_hold(self._last_sent)
        if not self.stopping.is_set() and (update := self._updates.take()):
            self._send(update)

    def _supersede(self, update: Update) -> None:
        self.publisher.record(update.record | {"status": "superseded"}, update.frame)

    def _send(self, update: Update, patience_s: float = 0.0) -> None:
        with self._sending:
            self._write_and_record(update, patience_s)

    def _write_and_record(self, update: Update, patience_s: float) -> None:
        self._latest = update
        started = self._last_sent = time.perf_counter()
        operations = self.bench.operations
        confirmed = self.bench.write(update.codes, update.antennas)
        # A board that is online and still says no has refused, and waiting will not change that.
        while not confirmed and self.bench.troubles() and time.perf_counter() < started + patience_s:
            if not self.bench.wait_online(self.stopping, started + patience_s):
                break
            confirmed = self.bench.write(update.codes, update.antennas)
        ended = time.perf_counter()
        record, latency_ms = update.record, milliseconds(ended - update.frame.arrived)
        record.update(
            status=self.bench.confirmed_status if confirmed else "failed",
            latency_ms=latency_ms,
            boards_ms=milliseconds(ended - started),
            applied_t_ns=time.time_ns() if confirmed else None,
            late=latency_ms > self.config.loop.interval_ms,
        )
        record["relay_operations"] = self.bench.operations - operations
        if record["relay_operations"]:
            self._designer.relays.note_move()
        if not confirmed:
            record["held"] = self.bench.held()
        self.publisher.record(record, update.frame)
        if record["late"]:
            self.journal.count("late")
        if not confirmed and patience_s and ended >= started + patience_s:
            raise RunError(f"a board stayed away for {patience_s:g} s. {self.bench.troubles()}")

    def _beat(self) -> None:
        while not self.stopping.wait(HEARTBEAT_S):
            # During a write nobody knows what the boards hold, so it is worth a short wait.
            between_writes = self._sending.acquire(timeout=HEARTBEAT_S / 4)
            try:
                self.report_state("heartbeat")
            finally:
                if between_writes:
                    self._sending.release()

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
            self.report_state("exit")


def _update(frame: Frame, design: Design, record: Record) -> Update:
    return Update(frame, design, record, tuple(record["codes"]), tuple(record["antennas"]))
