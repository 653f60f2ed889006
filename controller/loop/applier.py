"""Put things on the boards, and tell subscribers the truth about what they hold."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from controller.csi.frame import Frame
from controller.errors import RunError
from controller.loop.bench import Bench
from controller.loop.designer import milliseconds
from controller.loop.journal import Journal, Record
from controller.loop.publisher import Publisher
from controller.model import Design
from drivers.base import State

HEARTBEAT_S = 1.0


@dataclass(frozen=True, slots=True)
class Update:
    """A design on its way to the boards. A search by power has a record, but no frame and no Design."""

    record: Record
    codes: State
    antennas: State
    arrived: float  # on time.perf_counter
    frame: Frame | None = None
    design: Design | None = None
    repair: Record = field(default_factory=dict)  # what changed when the boards took it after a failure

    @classmethod
    def of(cls, record: Record, frame: Frame | None = None, design: Design | None = None) -> Update:
        arrived = frame.arrived if frame else time.perf_counter()
        return cls(record, tuple(record["codes"]), tuple(record["antennas"]), arrived, frame, design)


class Applier:
    """One thread at a time may send, impose or restore. Any thread may report."""

    def __init__(
        self,
        bench: Bench,
        publisher: Publisher,
        journal: Journal,
        interval_ms: float,
        stopping: threading.Event,
    ) -> None:
        self.latest: Update | None = None  # the last design sent
        self.last_sent = -math.inf
        self.csi_stale = False
        self.writing_since: float | None = None
        self._resting: tuple[State, State | None] | None = None  # the safe state, while it is in force
        self._bench = bench
        self._publisher = publisher
        self._journal = journal
        self._interval_ms = interval_ms
        self._stopping = stopping
        self._writing = threading.Lock()

    def send(
        self, update: Update, patience_s: float = 0.0, check: Callable[[Update], None] | None = None
    ) -> None:
        """Raises RunError if a board stays away for `patience_s`. `check` may add to a confirmed record."""
        bench, record = self._bench, update.record
        with self._writing:
            was_stale, self.latest, self.csi_stale, self._resting = self.csi_stale, update, False, None
            started = self.last_sent = time.perf_counter()
            operations = bench.operations
            self.writing_since = started
            confirmed = self._write_patiently(update, started + patience_s)
            self.writing_since = None
            ended = time.perf_counter()
            record.update(
                self._outcome(update, confirmed, ended),
                boards_ms=milliseconds(ended - started),
                relay_operations=bench.operations - operations,
            )
            if not confirmed:
                record.update(held=bench.held(), error=bench.troubles() or "a board did not confirm")
            elif check:
                check(update)
            self._publisher.record(record, update.frame)
        if was_stale:
            self._journal.note("stale", "CSI is coming again")
            self.report_state("resumed")
        if record["late"]:
            self._journal.count("late")
        if not confirmed and patience_s and ended >= started + patience_s:
            raise RunError(f"a board did not confirm for {patience_s:g} s. {bench.troubles()}")

    def impose(self, codes: State, antennas: State | None, reason: str, changes_only: bool = False) -> bool:
        """A state that is no design, such as a training pattern. Returns whether every board confirmed."""
        with self._writing:
            confirmed = self._bench.write(codes, antennas, changes_only)
            self.report_state(reason)
        return confirmed

    def rest(self, codes: State, antennas: State | None) -> bool:
        """Take the safe state, until the next design. With no `antennas` the switch stays as it is."""
        self._resting = (codes, antennas)
        return self.impose(codes, antennas, "safe")

    def restore(self) -> None:
        """Put the safe state or the last design back, if something else has taken its place."""
        state = self._resting or (self.latest and (self.latest.codes, self.latest.antennas))
        if state and not self._bench.wants(*state):
            self.impose(*state, "restored", changes_only=True)

    def report_state(self, reason: str, board: str | None = None) -> None:
        bench = self._bench
        counts = self._journal.counts()
        self._publisher.state(
            {
                "reason": reason,
                "board": board,
                "held": bench.held(),
                "design": self._design_in_force(),
                "csi_stale": self.csi_stale,
                "relay_operations": bench.operations,
                "dropped": counts["dropped"],
                "rejected": counts["rejected"],
                "boards": {each.name: each.health() for each in bench.boards},
            }
        )

    def beat(self) -> None:
        while not self._stopping.wait(HEARTBEAT_S):
            # During a write nobody knows what the boards hold, so it is worth a short wait.
            between_writes = self._writing.acquire(timeout=HEARTBEAT_S / 4)
            try:
                self.report_state("heartbeat")
            finally:
                if between_writes:
                    self._writing.release()

    def _outcome(self, update: Update, confirmed: bool, at: float) -> Record:
        latency_ms = milliseconds(at - update.arrived)
        return {
            "status": self._bench.confirmed_status if confirmed else "failed",
            "latency_ms": latency_ms,
            "applied_t_ns": time.time_ns() if confirmed else None,
            "late": latency_ms > self._interval_ms,
        }

    def _design_in_force(self) -> Record | None:
        bench, update = self._bench, self.latest
        if not update or "n" not in update.record:
            return None
        if (update.codes, update.antennas) != (bench.codes, bench.antennas):
            return None
        if update.record["status"] != "failed":
            return dict(update.record)
        if not update.repair:
            update.repair.update(self._outcome(update, True, time.perf_counter()), repaired=True)
        return {k: v for k, v in update.record.items() if k not in ("held", "error")} | update.repair

    def _write_patiently(self, update: Update, until: float) -> bool:
        bench = self._bench
        while True:
            disturbances = bench.disturbances
            if bench.write(update.codes, update.antennas):
                return True
            # A board that was online throughout and says no has refused, and waiting will not change that.
            refused = not any(board.trouble for board in bench.boards) and bench.disturbances == disturbances
            if refused or time.perf_counter() >= until or not bench.wait_online(self._stopping, until):
                return False
