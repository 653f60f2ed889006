"""`source = "sounding"`: sound, solve, apply, check, hold."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable

import numpy as np
import scipy

from controller.bench.bench import Bench
from controller.bench.prober import AbandonedError, Prober
from controller.config import Config
from controller.csi.probing import Progress
from controller.errors import FrameError, InputError
from controller.estimation.sounding import Sounder, Sounding
from controller.estimation.training import switch_settings
from controller.events.journal import Journal
from controller.events.types import Record, SoundingReport, milliseconds
from controller.frames import Estimate, Frame, check_frame
from controller.model import Complex, effective_rate
from controller.probes import answer
from controller.search.conduct import FALSE_PROOFS, differ, require_change
from controller.search.meter_check import MOST_REQUESTS, FlatError, Seen
from drivers.base import State

SUSPECT_PATTERNS = 3  # in a row that read the same


class SoundingMethod:
    """Estimates the channel from training patterns, and has `solve` design for it."""

    def __init__(
        self, config: Config, bench: Bench, journal: Journal, solve: Callable[[Frame], Record]
    ) -> None:
        self._table, self._system = config.csi, config.build_system()
        self._bench, self._journal, self._solve = bench, journal, solve
        self._groups = config.groups()
        self._sounder = Sounder(self._system, self._groups, config.csi.reference_every)
        self._seqs = itertools.count()
        self._settings = switch_settings(self._system, None)
        self._noise_dbm: float | None = None
        self._check_is_due = True
        self.rest_s = config.switch.min_hold_ms / 1000 if len(self._settings) > 1 else 0.0
        self.hold_s = max(config.csi.hold_ms / 1000, config.loop.hold_ms / 1000, self.rest_s)

    def plan(self) -> Progress:
        self._settings = switch_settings(self._system, self._bench.boards.held().antennas)
        probes = len(self._settings) * self._sounder.probes_a_setting + 1  # and one of the design
        return Progress("sounding", probes, open_ended=True)

    def find(self, prober: Prober) -> Record | None:
        probes: list[tuple[State, Complex]] = []

        def see(pattern: tuple[State, State], in_place: bool = False) -> Complex:
            reading = prober.measure(*pattern, "sounding", in_place, probes[0][1].shape if probes else None)
            probes.append((pattern[0], self._channel_of(reading)))
            self._noise_dbm = reading.noise_dbm
            return probes[-1][1]

        proven = self._check_is_due and self._check_meter(prober)
        started = time.perf_counter()
        sounding = answer(self._sounder.sound(self._settings), see)
        report = SoundingReport(
            len(self._settings) * self._sounder.probes_a_setting,
            milliseconds(time.perf_counter() - started),
            _decibels(sounding.fit_error),
            sounding.moved,
        )
        if prober.freshness.unchanged >= SUSPECT_PATTERNS or not (
            proven or self._stands_out(sounding, probes)
        ):
            self._alternate(probes[-self._sounder.probes_a_setting :], see)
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

    def still_good(self, prober: Prober) -> bool:
        return False

    def _channel_of(self, seen: Seen) -> Complex:
        needed = (self._system.rf_chains, self._system.user_antennas)
        if seen.channel is None or seen.channel.shape[-2:] != needed:
            raise InputError(
                f"a sounding needs (chains, user antennas) = {needed} from the meters, with the same "
                "subcarriers in each. Give one receiver for each of system.rf_chains. "
                "A VNA counts as one user antenna."
            )
        return seen.channel

    def _check_meter(self, prober: Prober) -> bool:
        """Returns whether it proved that the meter sees the surface. Raises FlatError."""
        check = prober.check(self._settings[0])
        self._channel_of(check.readings[0][1])
        require_change(check.report)
        self._journal.note("check", f"meter check: {check.report}")
        self._check_is_due = False
        return check.report.sees_surface == "yes"

    def _stands_out(self, sounding: Sounding, probes: list[tuple[State, Complex]]) -> bool:
        """An F-test of the groups' cascade against what the fit leaves unexplained."""
        of_element = self._groups.of_element
        weights = self._groups.sizes[of_element] / self._sounder.error_gain()[1:][of_element]
        powers = np.abs(sounding.arrays["C"]) ** 2 * weights[:, None, None]
        entries = len(self._settings) * probes[0][1].size
        signal = np.mean([np.abs(channel) ** 2 for _, channel in probes])
        noise = max(sounding.fit_error, 1e-20) * signal  # rounding is no cascade
        explained, spare = self._groups.count * entries, sounding.noise_samples + entries
        chance = scipy.special.fdtri(2 * explained, 2 * spare, 1 - FALSE_PROOFS)
        return bool(powers.sum() / explained > noise * chance)

    def _alternate(
        self, probes: list[tuple[State, Complex]], see: Callable[[tuple[State, State]], Complex]
    ) -> None:
        """Read two distant ones of these probes again in turn, until they differ. Raises FlatError."""

        def steady(channel: Complex) -> np.ndarray:
            return np.abs(channel) if self._table.reference_every else channel  # whose phase drifts

        far = max(probes, key=lambda probe: np.linalg.norm(steady(probe[1]) - steady(probes[0][1])))
        near = max(probes, key=lambda probe: np.linalg.norm(steady(probe[1]) - steady(far[1])))
        direction = steady(far[1]) - steady(near[1])
        lower: list[float] = []
        higher: list[float] = []
        while direction.any() and len(lower) < MOST_REQUESTS // 2:
            for (codes, _), along in ((near, lower), (far, higher)):
                along.append(np.vdot(direction, steady(see((codes, self._settings[-1])))).real)
            if differ(lower, higher):
                return
        self._check_is_due = True
        raise FlatError("the probes of a sounding differ by no more than their noise")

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
