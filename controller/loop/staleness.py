"""What the loop does about CSI that is old, or has stopped coming."""

from __future__ import annotations

import time

from controller.config import Config
from controller.csi.frame import Frame
from controller.loop.applier import Applier
from controller.loop.bench import Bench
from controller.loop.journal import Journal


class Staleness:
    def __init__(self, config: Config, applier: Applier, bench: Bench, journal: Journal) -> None:
        self._config = config
        self._table = config.loop
        self._applier = applier
        self._bench = bench
        self._journal = journal

    def drops(self, frame: Frame) -> bool:
        """Whether a frame is too old, by its wait here or by its own time stamp."""
        if self._table.on_stale == "safe" and self.has_outlived(frame):  # it must not end the safe state
            self._journal.count("dropped")
            return True
        if (limit_ms := self._table.max_age_ms) is None:
            return False
        age_ms, t_ns = (time.perf_counter() - frame.arrived) * 1000, frame.estimate.t_ns
        age_ms = age_ms if t_ns is None else max(age_ms, (time.time_ns() - t_ns) / 1e6)
        if age_ms > limit_ms:
            self._journal.count("dropped")
            self._journal.fault(
                "old",
                f"dropped frame {frame.estimate.seq}: it is {age_ms:.0f} ms old, over loop.max_age_ms. "
                "If all are, check the sender's clock and its t_ns.",
            )
        return age_ms > limit_ms

    def has_outlived(self, frame: Frame) -> bool:
        return time.perf_counter() - frame.arrived > self._table.stale_s

    def overdue(self, started: float) -> bool:
        """Only a frame that was served counts, since rejected ones leave the design just as old."""
        applier = self._applier
        if applier.csi_stale or not (applier.latest or self._table.on_stale == "safe"):
            return False
        return time.perf_counter() - max(started, applier.last_sent) > self._table.stale_s

    def begin(self) -> None:
        """The caller has the boards to itself. The next design ends it."""
        self._applier.csi_stale = True
        if self._table.on_stale == "safe":
            self._journal.fault("stale", "CSI is stale, so the boards take the safe state")
            self.take_safe_state()
        else:
            self._journal.fault("stale", "CSI is stale; the boards keep what they hold")
            self._applier.report_state("stale")

    def take_safe_state(self) -> None:
        latest = self._applier.latest
        antennas = self._config.safe.antennas or (latest.antennas if latest else None)
        if not self._applier.rest(self._config.safe_codes(), antennas):
            self._journal.fault("board", f"a board did not confirm the safe state. {self._bench.troubles()}")
