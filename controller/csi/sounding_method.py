"""`source = "sounding"`: sound, solve, apply, check, hold."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable

import numpy as np

from controller.bench.bench import Bench
from controller.bench.prober import AbandonedError
from controller.config import Config
from controller.csi.probing import Measure, Progress
from controller.errors import FrameError, InputError
from controller.estimation.sounding import Sounder, Sounding
from controller.estimation.training import switch_settings
from controller.events.journal import Journal
from controller.events.types import Record, SoundingReport, milliseconds
from controller.frames import Estimate, Frame, check_frame
from controller.model import Complex, effective_rate
from controller.probes import answer
from drivers.base import State


class SoundingMethod:
    """Estimates the channel from training patterns, and has `solve` design for it."""

    def __init__(
        self, config: Config, bench: Bench, journal: Journal, solve: Callable[[Frame], Record]
    ) -> None:
        self._table, self._system = config.csi, config.build_system()
        self._bench, self._journal, self._solve = bench, journal, solve
        self._sounder = Sounder(self._system, config.groups(), config.csi.reference_every)
        self._seqs = itertools.count()
        self._settings = switch_settings(self._system, None)
        self._noise_dbm: float | None = None
        relay_hold_ms = config.switch.min_hold_ms if len(self._settings) > 1 else 0
        self.hold_s = max(config.csi.hold_ms, config.loop.hold_ms, relay_hold_ms) / 1000

    def plan(self) -> Progress:
        self._settings = switch_settings(self._system, self._bench.boards.held().antennas)
        return Progress("sounding", len(self._settings) * self._sounder.probes_a_setting + 1)  # and the check

    def find(self, measure: Measure) -> Record | None:
        started, shape = time.perf_counter(), None
        needed = (self._system.rf_chains, self._system.user_antennas)

        def see(pattern: tuple[State, State], in_place: bool = False) -> Complex:
            nonlocal shape
            reading = measure(*pattern, "sounding", in_place, shape)
            if reading.channel is None or reading.channel.shape[-2:] != needed:
                raise InputError(
                    f"a sounding needs (chains, user antennas) = {needed} from the meters, with the same "
                    "subcarriers in each. Give one receiver for each of system.rf_chains. "
                    "A VNA counts as one user antenna."
                )
            shape, self._noise_dbm = reading.channel.shape, reading.noise_dbm
            return reading.channel

        sounding = answer(self._sounder.sound(self._settings), see)
        report = SoundingReport(
            len(self._settings) * self._sounder.probes_a_setting,
            milliseconds(time.perf_counter() - started),
            _decibels(sounding.fit_error),
            sounding.moved,
        )
        estimate = Estimate(next(self._seqs), sounding.arrays, self._noise_dbm, time.time_ns())
        try:
            frame = check_frame(self._system, estimate)
        except FrameError as error:
            self._journal.reject(estimate.seq, error)
            return None
        if not (record := self._solve(frame)).design:
            return None
        record = self._bench.apply(record, frame)
        if record.status != "failed":
            try:
                report = self._checked(
                    report, sounding, record, frame, see((record.codes, record.antennas), True)
                )
            except AbandonedError:
                self._journal.note("sounding", f"sounding {record.seq}: its design serves without a check")
        if report.moved:
            self._journal.fault(
                "moved",
                f"the channel moved during sounding {record.seq}, or the probes are very noisy. Sound faster "
                "with a larger ris.group; if the radio's phase drifts, set csi.reference_every.",
            )
        return self._bench.publish(record._replace(sounding=report), frame)

    def still_good(self, measure: Measure) -> bool:
        return False

    def _checked(
        self, report: SoundingReport, sounding: Sounding, record: Record, frame: Frame, seen: Complex
    ) -> SoundingReport:
        """Set one probe of the design itself beside its prediction."""
        design = record.design
        assert design
        predicted = frame.channel.effective(self._system.states[design.codes])[:, design.antennas]
        seen = seen.reshape(predicted.shape)
        if self._table.reference_every:  # each antenna's phase is known only against its own references
            seen = seen * np.exp(-1j * np.angle(np.sum(predicted.conj() * seen, axis=(0, 2), keepdims=True)))
        variances = 1 + self._sounder.prediction_gain(design.codes)
        rate = effective_rate(seen, design.precoders, frame.channel.noise_mw)
        size = float(np.sum(np.abs(predicted) ** 2))
        self._journal.note(
            "sounding",
            f"sounding {record.seq}: {report.probes} probes, fit error {report.fit_error_db:.1f} dB; "
            f"predicted {design.sum_rate:.2f}, measured {rate:.2f} bit/s/Hz",
        )
        return report._replace(
            moved=report.moved or sounding.exceeds_noise(seen - predicted, predicted, variances),
            measured_rate=rate,
            check_error_db=_decibels(np.sum(np.abs(seen - predicted) ** 2) / size) if size else None,
        )


def _decibels(ratio: float) -> float:
    return round(10 * math.log10(max(ratio, 1e-30)), 2)
