"""`source = "sounding"`: sound, solve, apply, check, hold."""

from __future__ import annotations

import itertools
import math
import time
from functools import partial

import numpy as np

from controller.csi.frame import Estimate, check_frame
from controller.errors import FrameError
from controller.loop.applier import Update
from controller.loop.control import Loop, Progress
from controller.loop.designer import milliseconds
from controller.model import Complex, effective_rate
from controller.probing.prober import AbandonedError, Prober
from controller.probing.radio import ProbeError
from controller.probing.sounding import Sounder, Sounding
from controller.probing.training import switch_settings
from drivers.base import State


class SoundingSource:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._table = loop.config.csi
        self._prober = Prober(loop, self._ask, "sounding")
        self._sounder = Sounder(loop.system, loop.config.groups(), self._table.reference_every)
        self._seqs = itertools.count()
        self._shape: tuple[int, ...] | None = None  # of Y in this sounding

    def run(self, times: float = math.inf) -> None:
        loop = self._loop
        holds_ms = [self._table.hold_ms, loop.config.loop.hold_ms]
        if len(switch_settings(loop.system, None)) > 1:  # each sounding moves relays
            holds_ms.append(loop.config.switch.min_hold_ms)
        self._prober.repeat(self._sound, partial(loop.stopping.wait, max(holds_ms) / 1000), times)

    def _ask(self, antennas: State) -> Complex:
        seen = self._prober.radio.channel(antennas, self._loop.system.user_antennas)
        self._shape = self._shape or seen.shape
        if seen.shape != self._shape and self._loop.progress:  # between soundings it may change
            raise ProbeError(
                f"Y changed shape from {self._shape} to {seen.shape}. Keep the subcarriers the same."
            )
        return seen

    def _sound(self) -> None:
        loop, started, self._shape = self._loop, time.perf_counter(), None
        settings = switch_settings(loop.system, loop.bench.antennas)
        probes = len(settings) * self._sounder.probes_a_setting
        loop.progress = Progress("sounding", probes + 1)  # and the check
        sounding = self._sounder.sound(self._prober.measure, settings)
        estimate = Estimate(next(self._seqs), sounding.arrays, self._prober.radio.noise_dbm, time.time_ns())
        report = {
            "probes": probes,
            "duration_ms": milliseconds(time.perf_counter() - started),
            "fit_error_db": _decibels(sounding.fit_error),
            "moved": sounding.moved,
            "measured_rate": None,
            "check_error_db": None,
        }
        try:
            frame = check_frame(loop.system, estimate)
        except FrameError as error:
            loop.journal.reject(estimate.seq, error)
            return
        loop.serve(frame, fields={"sounding": report}, check=partial(self._check, sounding))

    def _check(self, sounding: Sounding, update: Update) -> None:
        """One probe of the design itself: predicted beside measured."""
        assert update.frame and update.design
        loop, channel, design = self._loop, update.frame.channel, update.design
        report, seq = update.record["sounding"], update.record["seq"]
        predicted = channel.effective(loop.system.states[design.codes])[:, design.antennas]
        try:
            seen = self._prober.measure(update.codes, update.antennas, in_place=True)
        except AbandonedError:
            loop.journal.note("sounding", f"sounding {seq}: its design serves without a check")
        else:
            seen = seen.reshape(predicted.shape)
            if self._table.reference_every:  # each antenna's phase is known only against its own references
                seen = seen * np.exp(
                    -1j * np.angle(np.sum(predicted.conj() * seen, axis=(0, 2), keepdims=True))
                )
            variances = 1 + self._sounder.prediction_gain(design.codes)
            report["moved"] |= sounding.exceeds_noise(seen - predicted, predicted, variances)
            report["measured_rate"] = effective_rate(seen, design.precoders, channel.noise_mw)
            size = float(np.sum(np.abs(predicted) ** 2))
            report["check_error_db"] = (
                _decibels(np.sum(np.abs(seen - predicted) ** 2) / size) if size else None
            )
            loop.journal.note(
                "sounding",
                f"sounding {seq}: {report['probes']} probes, fit error {report['fit_error_db']:.1f} dB; "
                f"predicted {design.sum_rate:.2f}, measured {report['measured_rate']:.2f} bit/s/Hz",
            )
        if report["moved"]:
            loop.journal.fault(
                "moved",
                f"the channel moved during sounding {seq}, or the probes are very noisy. Sound faster with a "
                "larger ris.group; if the radio's phase drifts, set csi.reference_every.",
            )


def _decibels(ratio: float) -> float:
    return round(10 * math.log10(max(ratio, 1e-30)), 2)
