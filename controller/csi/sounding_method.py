"""`source = "sounding"`: sound, solve, apply, check, hold."""

from __future__ import annotations

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import scipy

from controller.bench.bench import Bench
from controller.bench.prober import AbandonedError, Prober
from controller.config import Config
from controller.csi.probing import Progress
from controller.errors import FrameError, InputError
from controller.estimation.sounding import Sounder, Sounding
from controller.estimation.tracking import REFERENCE_EVERY
from controller.estimation.training import switch_settings
from controller.events.journal import Journal
from controller.events.types import Record, SoundingReport, milliseconds
from controller.frames import Estimate, Frame, check_frame
from controller.model import Complex, effective_rate
from controller.probes import answer
from controller.search.conduct import FALSE_PROOFS, differ, require_change
from controller.search.meter_check import MOST_REQUESTS, Check, FlatError, Seen
from drivers.base import State

SUSPECT_PATTERNS = 3  # in a row that read the same
_ROUNDING = 1e-20  # of the power: an effect so small is none


class SoundingMethod:
    """Estimates the channel from training patterns, and has `solve` design for it."""

    def __init__(
        self, config: Config, bench: Bench, journal: Journal, solve: Callable[[Frame], Record]
    ) -> None:
        self._table, self._system = config.csi, config.build_system()
        self._bench, self._journal, self._solve = bench, journal, solve
        self._groups = config.groups()
        self._reference_every = config.csi.reference_every or (REFERENCE_EVERY if config.csi.track else None)
        self._sounder = Sounder(self._system, self._groups, self._reference_every)
        self._seqs = itertools.count()
        self._settings = switch_settings(self._system, None)
        self._noise_dbm: float | None = None
        self._check_is_due = True
        self.frame: Frame | None = None  # of the last sounding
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
            probes.append((pattern[0], self.channel_of(reading)))
            self._noise_dbm = reading.noise_dbm
            return probes[-1][1]

        check = self._check_meter(prober) if self._check_is_due else None
        started = time.perf_counter()
        sounding = answer(self._sounder.sound(self._settings), see)
        report = SoundingReport(
            len(self._settings) * self._sounder.probes_a_setting,
            milliseconds(time.perf_counter() - started),
            _decibels(sounding.fit_error),
            sounding.moved,
        )
        proven = (check and check.report.sees_surface == "yes") or self._stands_out(sounding, probes, check)
        if not proven and self._antennas_differ(probes):
            self._journal.fault(
                "flat",
                "the probes depend on the antennas, but not on the pattern, so only the design's antennas "
                "and precoders are of use. Check that the surface has power, and that the radios face it.",
            )
        elif not proven or prober.freshness.unchanged >= SUSPECT_PATTERNS:
            spare = MOST_REQUESTS - (check.report.requests if check else 0)
            self._alternate(probes[-self._sounder.probes_a_setting :], see, spare)
        self.frame = frame = self.frame_of(sounding.arrays, self._noise_dbm)
        if not frame or not (record := self._solve(frame)).design:
            return None
        record = self._bench.apply(record, frame)
        if record.status != "failed":
            try:
                report = self._checked(
                    report, sounding, record, frame, see((record.codes, record.antennas), True)
                )
            except AbandonedError:
                self._journal.note("sounding", f"sounding {record.seq}: its design serves without a check")
        if report.moved and not self._table.track:  # tracking makes up for it
            self._journal.fault(
                "moved",
                f"the channel moved during sounding {record.seq}, or the probes are very noisy. Sound faster "
                "with a larger ris.group; if the radio's phase drifts, set csi.reference_every.",
            )
        return self._bench.publish(record._replace(sounding=report), frame)

    def still_good(self, prober: Prober) -> bool:
        return False

    def frame_of(self, arrays: dict[str, Complex], noise_dbm: float | None) -> Frame | None:
        """The run's next frame, or None if it is rejected."""
        estimate = Estimate(next(self._seqs), arrays, noise_dbm, time.time_ns())
        try:
            return check_frame(self._system, estimate)
        except FrameError as error:
            self._journal.reject(estimate.seq, error)
            return None

    def channel_of(self, seen: Seen) -> Complex:
        """A probe's Y. Raises InputError if the meters do not give one."""
        needed = (self._system.rf_chains, self._system.user_antennas)
        if seen.channel is None or seen.channel.shape[-2:] != needed:
            raise InputError(
                f"a sounding needs (chains, user antennas) = {needed} from the meters, with the same "
                "subcarriers in each. Give one receiver for each of system.rf_chains. "
                "A VNA counts as one user antenna."
            )
        return seen.channel

    def _check_meter(self, prober: Prober) -> Check:
        """Raises FlatError, unless other antennas may yet show that the meter is alive."""
        check = prober.check(self._settings[0])
        self.channel_of(check.readings[0][1])
        if len(self._settings) == 1:
            require_change(check.report)
        self._journal.note("check", f"meter check: {check.report}")
        self._check_is_due = False
        return check

    def _stands_out(
        self, sounding: Sounding, probes: list[tuple[State, Complex]], check: Check | None
    ) -> bool:
        """An F-test of the groups' cascade against what the fit, and the check, leave unexplained."""
        of_element = self._groups.of_element
        weights = self._groups.sizes[of_element] / self._sounder.error_gain()[1:][of_element]
        powers = np.abs(sounding.raw_cascade) ** 2 * weights[:, None, None]
        entries = len(self._settings) * probes[0][1].size
        signal = np.mean([np.abs(channel) ** 2 for _, channel in probes])
        explained, spare = self._groups.count * entries, sounding.noise_samples + entries
        squares = spare * max(sounding.fit_error, _ROUNDING) * signal
        if check and not self._reference_every:  # a drift of phase would pass for noise
            repeated = defaultdict(list)
            for pattern, seen in check.readings:
                repeated[pattern.tobytes()].append(self.channel_of(seen))
            for channels in map(np.array, repeated.values()):
                squares += len(channels) * channels.var(axis=0).sum()
                spare += channels[1:].size
        return _exceeds_chance(powers.sum(), explained, squares, spare)

    def _antennas_differ(self, probes: list[tuple[State, Complex]]) -> bool:
        """An F-test of the settings' mean probes. If they differ, the radio does measure a channel."""
        settings, each = len(self._settings), self._sounder.probes_a_setting
        channels = np.array([channel for _, channel in probes]).reshape(settings, each, -1)
        between = each * settings * channels.mean(axis=1).var(axis=0).sum()
        within = each * channels.var(axis=1).sum() + _ROUNDING * np.sum(np.abs(channels) ** 2)
        return settings > 1 and _exceeds_chance(between, channels[1:, 0].size, within, channels[:, 1:].size)

    def _alternate(
        self, probes: list[tuple[State, Complex]], see: Callable[[tuple[State, State]], Complex], most: int
    ) -> None:
        """Read two distant ones of these probes again in turn, until they differ. Raises FlatError."""

        def steady(channel: Complex) -> np.ndarray:
            return np.abs(channel) if self._reference_every else channel  # whose phase drifts

        far = max(probes, key=lambda probe: np.linalg.norm(steady(probe[1]) - steady(probes[0][1])))
        near = max(probes, key=lambda probe: np.linalg.norm(steady(probe[1]) - steady(far[1])))
        direction = steady(far[1]) - steady(near[1])
        lower: list[float] = []
        higher: list[float] = []
        while direction.any() and len(lower) < most // 2:
            for (codes, _), along in ((near, lower), (far, higher)):
                along.append(np.vdot(direction, steady(see((codes, self._settings[-1])))).real)
            if differ(lower, higher):
                return
        self._check_is_due = most == MOST_REQUESTS  # else the next round has all its probes for this test
        raise FlatError("the probes of a sounding differ by no more than their noise")

    def _checked(
        self, report: SoundingReport, sounding: Sounding, record: Record, frame: Frame, seen: Complex
    ) -> SoundingReport:
        """Set one probe of the design itself beside its prediction."""
        design = record.design
        assert design
        predicted = frame.channel.effective(self._system.states[design.codes])[:, design.antennas]
        seen = seen.reshape(predicted.shape)
        if self._reference_every:  # each antenna's phase is known only against its own references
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


def _exceeds_chance(effect: float, effect_count: int, noise: float, noise_count: float) -> bool:
    """Both are sums of squares, each of so many independent complex numbers."""
    chance = scipy.special.fdtri(2 * effect_count, 2 * noise_count, 1 - FALSE_PROOFS)
    return bool(effect / effect_count > noise / noise_count * chance)


def _decibels(ratio: float) -> float:
    return round(10 * math.log10(max(ratio, 1e-30)), 2)
