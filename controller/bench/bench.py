"""Put designs and patterns on the boards, and tell subscribers the truth about what they hold."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from controller.bench.boards import Boards
from controller.bench.meters import Meters, ProbeError
from controller.config import Config
from controller.events.broadcast import Broadcast
from controller.events.journal import Journal
from controller.events.types import IN_FORCE, BenchState, Delivery, Held, Reading, Record, milliseconds
from controller.frames import Frame
from drivers.base import State

HEARTBEAT_S = 1.0


class Bench:
    """The boards and meters of a run, and the design or safe state that the boards return to.

    One thread at a time may change them: the loop's sender, or whoever has borrowed them. Any may report.
    """

    def __init__(
        self,
        config: Config,
        boards: Boards,
        meters: Meters,
        broadcast: Broadcast,
        journal: Journal,
        stop: threading.Event,
    ) -> None:
        self.boards, self.meters = boards, meters
        self._readings = itertools.count()
        self.latest: Record | None = None  # of the last design sent
        self.last_sent = -math.inf  # this and the next two are on time.perf_counter
        self.relays_moved = -math.inf  # by a design
        self.writing_since: float | None = None
        self.csi_stale = False  # for the state topic; Staleness decides it
        self.config, self._system = config, config.build_system()
        self._broadcast, self._journal, self._stop = broadcast, journal, stop
        self._arrived = 0.0  # the last design's frame
        self._standing: Held | None = None  # the last design, or the safe state
        self._repaired: Record | None = None  # the last design, if it failed and the boards took it later
        self._writing, self._reporting = threading.Lock(), threading.Lock()

    def selection(self) -> State | None:
        """The antennas on the chains. None while that is unknown or a chain has none, as after power-up."""
        antennas = self.boards.held().antennas
        return antennas if self._system.can_select(antennas) else None

    def apply(self, record: Record, frame: Frame | None = None, patience_s: float = 0.0) -> Record:
        """Send a design, and return its record with the outcome, for `publish`.

        It waits for a board that is away for up to `patience_s`.
        """
        boards = self.boards
        with self._writing:
            self.latest, self._standing = record, Held(record.codes, record.antennas)
            started = self.last_sent = self.writing_since = time.perf_counter()
            self._arrived, operations = frame.arrived if frame else started, boards.operations
            confirmed = self._write_patiently(record, started + patience_s)
            self.writing_since = None
        if moves := boards.operations - operations:
            self.relays_moved = time.perf_counter()
        record = self._delivered(record, milliseconds(time.perf_counter() - started), moves)
        return record if confirmed else self._failed(record)

    def publish(self, record: Record, frame: Frame | None = None) -> Record:
        """Publish the record that `apply` returned. It has failed if the boards have lost it since."""
        with self._reporting:
            if record.status in IN_FORCE and not self._holds(record):
                record = self._failed(record)
            self.latest = record = self._broadcast.record(record, frame)
        return record

    def set(self, codes: State, antennas: State | None, reason: str) -> bool:
        """Write a pattern that is no design, and report it. Returns whether every board confirmed."""
        with self._changing(reason):
            return self.boards.write(codes, antennas)

    def measure(self, codes: State, antennas: State, reason: str, in_place: bool = False) -> Reading:
        """Set a pattern, unless it is `in_place`, and take one reading while the boards hold it.

        Raises ProbeError. The caller publishes the reading, once it trusts it.
        """
        boards = self.boards
        if not in_place:
            with self._changing(reason):
                if not boards.change(codes, antennas, read_follows=True):
                    raise ProbeError(f"a board did not confirm the pattern. {boards.troubles()}")
        disturbances = boards.disturbances
        if boards.held() == (codes, antennas):
            try:
                seen, t_ns = self.meters.measure(), time.time_ns()
            finally:
                boards.read_back()
            self._journal.count("probes")
            if boards.held() == (codes, antennas) and boards.disturbances == disturbances:
                run, emulated = self._broadcast.run, self._broadcast.emulated
                return Reading(
                    run,
                    -1,
                    emulated,
                    reason,
                    t_ns,
                    codes,
                    antennas,
                    seen.power_db,
                    seen.channel,
                    seen.noise_dbm,
                )
        raise ProbeError(
            "a board lost its pattern around a probe, so that measurement is discarded. "
            "If it goes on, check the board's power and its cable."
        )

    def publish_reading(self, reading: Reading) -> Reading:
        """Returns it with its number."""
        self._broadcast.reading(reading := replace(reading, n=next(self._readings)))
        return reading

    def take_safe_state(self) -> None:
        """It stands until the next design."""
        codes = self.config.safe_codes()
        antennas = self.config.safe.antennas or (self.latest.antennas if self.latest else None)
        self._standing = Held(codes, antennas)
        if not self.set(codes, antennas, "safe"):
            self._journal.fault("board", f"a board did not confirm the safe state. {self.boards.troubles()}")

    @contextmanager
    def restoring(self) -> Iterator[None]:
        """After the block, the design or safe state goes back; if there is none, what the boards held."""
        found = Held(self.boards.held().codes or self.config.safe_codes(), self.selection())
        try:
            yield
        finally:
            codes, antennas = self._standing or found
            if codes and not self.boards.wants(codes, antennas):
                with self._changing("restored"):
                    self.boards.change(codes, antennas)

    def report_state(self, reason: str, board: str | None = None) -> None:
        boards, broadcast = self.boards, self._broadcast
        with self._reporting:  # or an older look at the boards could be published after a newer one
            counts = self._journal.counts()
            broadcast.state(
                BenchState(
                    run=broadcast.run,
                    emulated=broadcast.emulated,
                    reason=reason,
                    board=board,
                    held=boards.held(),
                    design=self._design_in_force(),
                    csi_stale=self.csi_stale,
                    relay_operations=boards.operations,
                    dropped=counts["dropped"],
                    rejected=counts["rejected"],
                    boards={each.name: each.health() for each in boards.all},
                    meters=self.meters.health() if self.config.meters else {},
                )
            )

    def beat(self) -> None:
        """Report the state once a second, until the stop."""
        while not self._stop.wait(HEARTBEAT_S):
            # During a write nobody knows what the boards hold, so it is worth a short wait.
            between_writes = self._writing.acquire(timeout=HEARTBEAT_S / 4)
            try:
                self.report_state("heartbeat")
            finally:
                if between_writes:
                    self._writing.release()

    @contextmanager
    def _changing(self, reason: str) -> Iterator[None]:
        try:
            with self._writing:
                yield
        finally:
            self.report_state(reason)

    def _holds(self, record: Record) -> bool:
        return self.boards.held() == (record.codes, record.antennas)

    def _delivered(self, record: Record, boards_ms: float, relay_operations: int) -> Record:
        latency_ms = milliseconds(time.perf_counter() - self._arrived)
        late = latency_ms > self.config.loop.interval_ms
        delivery = Delivery(latency_ms, time.time_ns(), late, boards_ms, relay_operations)
        return record._replace(status=self.boards.confirmed_status, delivery=delivery)

    def _failed(self, record: Record) -> Record:
        return record._replace(
            status="failed",
            delivery=record.delivery and record.delivery._replace(applied_t_ns=None),
            held=self.boards.held(),
            error=self.boards.troubles() or "a board did not confirm",
        )

    def _design_in_force(self) -> Record | None:
        record = self.latest
        if not (record and record.stamp and record.delivery and self._holds(record)):
            return None
        if record.status != "failed":
            return record
        if not self._repaired or self._repaired.stamp != record.stamp:
            taken = self._delivered(record, record.delivery.boards_ms, record.delivery.relay_operations)
            self._repaired = taken._replace(held=None, error=None, repaired=True)
        return self._repaired

    def _write_patiently(self, record: Record, until: float) -> bool:
        boards = self.boards
        while True:
            disturbances = boards.disturbances
            if boards.write(record.codes, record.antennas):
                return True
            # A board that was online throughout and says no has refused, and waiting will not change that.
            refused = not any(board.trouble for board in boards.all) and boards.disturbances == disturbances
            if refused or time.perf_counter() >= until or not boards.wait_online(self._stop, until):
                return False
