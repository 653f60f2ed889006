"""`csi.track`: sound once, then keep probing near the design, and solve once an interval."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from controller.bench.bench import Bench
from controller.bench.prober import FlatReadingsError, Prober
from controller.config import Config
from controller.csi.probing import Progress
from controller.csi.sounding_method import SoundingMethod
from controller.estimation.tracking import Tracker
from controller.events.journal import Journal
from controller.events.types import Record, TrackingReport
from controller.frames import Frame
from controller.model import Design

TURN_S = 0.001  # between rounds, in which the control socket can borrow the bench


class TrackingMethod:
    """A round is one interval of probes and its design; or a sounding, if there is no channel to follow."""

    def __init__(
        self,
        config: Config,
        bench: Bench,
        journal: Journal,
        sounding: SoundingMethod,
        refine: Callable[[Frame, Design], Record],
    ) -> None:
        """`refine` designs for a frame, from a design whose antennas it keeps."""
        self._system, self._groups = config.build_system(), config.groups()
        self._bench, self._journal, self._sounding, self._refine = bench, journal, sounding, refine
        self._interval_s = max(config.loop.interval_ms, config.loop.hold_ms) / 1000
        self.rest_s = sounding.rest_s
        self._tracked: tuple[Tracker, Design] | None = None
        self._shape: tuple[int, ...] = ()  # of a probe
        self._delay_s = 0.0  # from choosing a probe to its measurement
        self._rested_at = 0.0  # on time.perf_counter, as are the tracker's times

    @property
    def hold_s(self) -> float:
        return TURN_S if self._tracked else self._sounding.hold_s

    def plan(self) -> Progress | None:
        if self._tracked and self._tracked[0].lost and time.perf_counter() >= self._rested_at:
            self._journal.note("track", "the channel has changed too much to follow; sounding again")
            self._tracked = None
        return None if self._tracked else self._sounding.plan()

    def find(self, prober: Prober) -> Record | None:
        try:
            return self._follow(prober, *self._tracked) if self._tracked else self._sound(prober)
        except FlatReadingsError:
            self._tracked = None
            raise

    def still_good(self, prober: Prober) -> bool:
        return False

    def _sound(self, prober: Prober) -> Record | None:
        record, frame = self._sounding.find(prober), self._sounding.frame
        if record and record.design and (report := record.sounding) and frame:
            fit_error, duration_s = 10 ** (report.fit_error_db / 10), report.duration_ms / 1000
            channel, design = frame.channel, record.design
            tracker = Tracker(
                self._system, self._groups, channel, design, fit_error, duration_s, frame.time_s
            )
            self._tracked, self._rested_at = (tracker, design), time.perf_counter() + self._sounding.hold_s
            subcarriers = (channel.subcarriers,) if channel.wideband else ()
            self._shape = (*subcarriers, self._system.rf_chains, self._system.user_antennas)
        return record

    def _follow(self, prober: Prober, tracker: Tracker, design: Design) -> Record | None:
        due, probes = time.perf_counter() + self._interval_s, 0
        while (asked := time.perf_counter()) < due or not probes:
            reading = prober.measure(*tracker.next_pattern(asked + self._delay_s), "track", shape=self._shape)
            # The boards were read back after the measurement, and that time does not count.
            taken = max(asked, time.perf_counter() - max(0, time.time_ns() - reading.t_ns) / 1e9)
            tracker.tell(reading.codes, self._sounding.channel_of(reading), taken)
            probes, self._delay_s = probes + 1, min(taken - asked, 2 * self._delay_s or math.inf)
        arrays = tracker.estimate(time.perf_counter() + self._interval_s / 2)
        if not (frame := self._sounding.frame_of(arrays, reading.noise_dbm)):
            self._tracked = None
            return None
        if not (record := self._refine(frame, design)).design:
            return None
        tracker.adopt(record.design, frame.channel.noise_mw)
        self._tracked = tracker, record.design
        error_db = 10 * math.log10(tracker.error)
        report = TrackingReport(
            probes, round(tracker.doppler_hz, 4), round(tracker.snr_db, 2), round(error_db, 2)
        )
        return self._bench.publish(self._bench.apply(record._replace(tracking=report), frame), frame)
