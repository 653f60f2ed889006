import time

import numpy as np
import pytest
from scipy.special import j0

from controller.config.simulation import SimTable
from sim.channel import FadingChannel
from tests.loop.rig import rig
from tests.support import lab_config

LARGE = lab_config(system={"antennas": 64}, ris={"elements": 256}).build_system()


def test_rayleigh_has_the_path_loss_and_ages_as_clarke_says():
    channel = FadingChannel(LARGE, SimTable(doppler_hz=10, path_loss_db=120))
    now = channel.at(0).G
    assert np.mean(abs(now) ** 2) == pytest.approx(1e-6, rel=0.03)
    for lag_s in (0.01, 0.03, 0.06):
        correlation = np.mean(now.conj() * channel.at(lag_s).G).real / 1e-6
        assert correlation == pytest.approx(j0(2 * np.pi * 10 * lag_s), abs=0.04)


def test_rician_keeps_its_line_of_sight():
    channel = FadingChannel(LARGE, SimTable(channel="rician", rician_k_db=6, doppler_hz=10, path_loss_db=0))
    sight = np.mean([channel.at(t).G for t in np.linspace(0, 50, 200)], axis=0)
    assert np.mean(abs(sight) ** 2) == pytest.approx(0.8, abs=0.03)


def test_the_estimation_error_has_the_set_power():
    channel = FadingChannel(LARGE, SimTable(error_db=-20, path_loss_db=0))
    assert np.mean(abs(channel.estimate(1)["G"] - channel.at(1).G[0]) ** 2) == pytest.approx(0.01, rel=0.05)


def test_a_wrong_code_or_a_late_update_shows_as_lost_rate():
    with rig(sim={"doppler_hz": 0, "path_loss_db": 0}) as lab:
        air = lab.bench.air()
        started = time.monotonic()
        assert air.rate_at(started) == 0  # no chain has an antenna yet
        record = lab.serve(lab.frame(0, air.estimate()))
        air.use_precoders(tuple(np.array(p["re"]) + 1j * np.array(p["im"]) for p in record["precoders"]))
        served = time.monotonic()
        assert air.mean_rate(served, served + 1) == pytest.approx(record["sum_rate"])
        assert air.mean_rate(started, 2 * served - started) < record["sum_rate"]
        codes = ((record["codes"][0] + 2) % 4, *record["codes"][1:])
        assert lab.daemon.boards.panels[0].write(codes)
        assert air.rate_at(time.monotonic()) < record["sum_rate"] - 0.01
