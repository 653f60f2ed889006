"""The rate on the next frame, the coherence time and the warning, on estimates as radios give them."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0

from controller.events.coherence import Correlation
from controller.events.monitor import Monitor
from controller.events.types import Delivery, Record, Served, TrackingReport
from controller.frames import Estimate, check_frame
from controller.model import check_channel
from sim.channel import FadingChannel
from tests.support import lab_config, rate_of

INTERVAL_S = 0.05


def lab(g_hz, h_hz, error_db=-20, seed=0):
    sim = {"doppler_g_hz": g_hz, "doppler_hz": h_hz, "error_db": error_db, "seed": seed}
    sim |= {"ambiguous": True, "path_loss_db": 10, "direct_loss_db": 5}
    return lab_config(ris={"elements": 32}, sim=sim)


def fading(config):
    return FadingChannel(config.build_system(), config.sim)


def measured(g_hz, h_hz, error_db, form="factors", dropped=0.0):
    channels = [fading(lab(g_hz, h_hz, error_db, seed)) for seed in range(3 if form == "wideband" else 1)]
    system, rng = lab(0, 0).build_system(), np.random.default_rng(0)
    correlation = Correlation(system)
    for index in np.flatnonzero(rng.random(200) >= dropped):
        time_s = INTERVAL_S * (index + dropped * rng.uniform(-0.5, 0.5))
        parts = [channel.estimate(time_s) for channel in channels]
        arrays = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
        if form == "cascade":
            arrays["C"] = np.einsum("snm,smu->smnu", arrays.pop("G"), arrays.pop("H"))
        correlation.add(time_s, check_channel(system, arrays))
    return correlation.coherence()


@pytest.mark.parametrize(
    "case",
    [
        (0.5, 0.5, -20),
        (0.5, 0.5, 0),
        (0, 1, -5, "cascade"),
        (0, 4, -10, "wideband", 0.4),
        (2, 2, -10, "cascade", 0.4),
    ],
)
def test_the_coherence_time_is_that_of_clarkes_formula(case):
    g_hz, h_hz = case[:2]
    true_s = brentq(lambda s: j0(2 * np.pi * g_hz * s) * j0(2 * np.pi * h_hz * s) - 0.5, 0, 0.3 / h_hz)
    assert measured(*case) == (pytest.approx(true_s, rel=0.1), "")


@pytest.mark.parametrize(
    "case",
    [
        (4, 4, -10, "cascade", 0.4),
        (0, 6, -10, "wideband", 0.4),
        (5, 5, -20),
        (10, 10, -20),
        (12, 12, -20),
        (0, 30, -20),
    ],
)
def test_a_fast_channel_is_not_taken_for_a_slow_and_noisy_one(case):
    assert measured(*case) == (pytest.approx(INTERVAL_S, rel=0.1), "under")


def test_noise_is_not_taken_for_motion():
    seconds, bound = measured(0, 0, 0)
    assert bound == "over" and seconds > 5


class Watched:
    """A monitor that hears the designs for a lab's frames."""

    def __init__(self, config):
        self.system, self.channel, self.designer = config.build_system(), fading(config), config.designer()
        self.monitor, self.warnings = Monitor(self.system, config.groups(), config.goal), []
        self.monitor.start(lambda kind, message: self.warnings.append(message))

    def serve(self, time_s, status="applied", latency_ms=5.0, **fields):
        csi = self.channel.estimate(time_s)
        frame = check_frame(self.system, Estimate(0, csi), time_s=time_s)
        design = self.designer.design(frame.channel)
        codes, antennas = tuple(design.codes.tolist()), tuple(design.antennas.tolist())
        delivery = Delivery(latency_ms, 1, False, 1.0, 0)
        record = Record(0, status, "so", 1.0, codes, antennas, design, delivery=delivery, **fields)
        self.monitor.on_event(Served(record, frame))
        return record.json(), csi


def test_only_a_design_that_the_boards_took_is_scored_and_only_on_a_measured_frame():
    run = Watched(lab(0, 2))
    first, _ = run.serve(0.0)
    run.serve(0.1, "superseded")
    _, second = run.serve(0.05, "failed")
    run.serve(0.15)
    run.serve(0.2, tracking=TrackingReport(5, 2.0, 20.0, -10.0))
    run.serve(0.25)
    rates = run.monitor.ageing.next_rate
    assert (rates.count, rates.last) == (1, pytest.approx(rate_of(first, second)))


@pytest.mark.parametrize(
    ("channel", "latency_ms", "fix"),
    [
        ((4, 4), 5, "loop.interval_ms"),
        ((4, 4), 45, "loop.budget_ms"),
        ((0, 1), 5, None),
        ((0, 0.2, 0), 5, None),
    ],
)
def test_one_warning_names_what_is_too_long_and_noise_alone_brings_none(channel, latency_ms, fix):
    run = Watched(lab(*channel))
    for index in range(100):
        run.serve(index * INTERVAL_S, latency_ms=latency_ms)
    assert run.monitor.ageing.too_slow == bool(fix)
    assert [fix in warning for warning in run.warnings] == [True] * bool(fix)
