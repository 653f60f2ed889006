"""What a run does about CSI that is old, or has stopped coming."""

from __future__ import annotations

import math
import time

from controller.bench.bench import Bench
from controller.config.schema import LoopTable
from controller.events.journal import Journal
from controller.frames import Frame


class Staleness:
    """Decides whether CSI is stale, for every source, and takes the safe state if the config asks.

    A stream is stale after `stale_ms` without a design. A source that probes is stale once it has to give
    up a measurement, and calls `begin` itself. Only the thread that has the bench may begin or end it.
    """

    def __init__(self, table: LoopTable, bench: Bench, journal: Journal) -> None:
        self.goes_safe = table.on_stale == "safe"
        self._table, self._bench, self._journal = table, bench, journal
        self._timed_since = math.inf

    @property
    def stale(self) -> bool:
        return self._bench.csi_stale

    def start_clock(self) -> None:
        """For a source that streams."""
        self._timed_since = time.perf_counter()

    def due(self, waiting: Frame | None) -> float:
        """When a stream will be stale, on time.perf_counter, given the frame that waits for the solver.

        A rejected frame does not count, since it leaves the design just as old.
        """
        if self.stale or not (self._bench.latest or self.goes_safe):
            return math.inf
        fresh = max(self._timed_since, self._bench.last_sent, waiting.arrived if waiting else 0.0)
        return fresh + self._table.stale_s

    def drops(self, frame: Frame) -> bool:
        """Whether a frame is too old to be served, by its wait here or by its own time stamp. Counts it."""
        age_s, t_ns = time.perf_counter() - frame.arrived, frame.estimate.t_ns
        if self.goes_safe and age_s > self._table.stale_s:  # it must not end the safe state
            self._journal.count("dropped")
            return True
        if (limit_ms := self._table.max_age_ms) is None:
            return False
        age_ms = 1000 * age_s if t_ns is None else max(1000 * age_s, (time.time_ns() - t_ns) / 1e6)
        if age_ms > limit_ms:
            self._journal.count("dropped")
            self._journal.fault(
                "old",
                f"dropped frame {frame.estimate.seq}: it is {age_ms:.0f} ms old, over loop.max_age_ms. "
                "If all are, check the sender's clock and its t_ns.",
            )
        return age_ms > limit_ms

    def begin(self) -> None:
        if self.stale:
            return
        self._bench.csi_stale = True
        if self.goes_safe:
            self._journal.fault("stale", "CSI is stale, so the boards take the safe state")
            self._bench.take_safe_state()
        else:
            self._journal.fault("stale", "CSI is stale; the boards keep what they hold")
            self._bench.report_state("stale")

    def end(self) -> None:
        """After a design was sent, or the one that stands was measured."""
        if self.stale:
            self._bench.csi_stale = False
            self._journal.note("stale", "CSI is coming again")
            self._bench.report_state("resumed")
