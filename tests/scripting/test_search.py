"""`Lab.search()` in the simulated room, through emulated boards and meters."""

import numpy as np
import pytest

import risctl
from controller.config import parse_config
from sim.bench import emulate
from tests.probing.lab import NEVER_MS

SURFACE = {"port": "sim", "baud": 10**7, "timeout_ms": NEVER_MS, "elements": 64, "bits": 1, "shape": [8, 8]}
HALVES = [{"shape": [8, 4], "at": [0, 0]}, {"shape": [8, 4], "at": [0, 4], "rotate": 180}]


def room(ris=(), probes=96, meter=(), channel="room", **sim):
    surface = {key: value for key, value in (SURFACE | dict(ris)).items() if value}
    meters = [{"driver": "zeromq", "port": "sim", "timeout_ms": NEVER_MS, **dict(meter)}]
    tables = {"ris": surface, "csi": {"source": "power", "probes": probes}, "meters": meters}
    return emulate(parse_config(tables | {"sim": {"channel": channel, **sim}}))


def loss_db(bench, codes):
    """Under the best pattern on the true channel, which lines every group up with one direction."""
    groups, states = bench.config.groups(), bench.config.build_system().states
    truth = groups.channel(bench.air()._channel.at(0))
    direct, paths = truth.D[0, 0, 0], truth.C[0, :, 0, 0]
    turns = np.exp(2j * np.pi * np.arange(360) / 360)[:, None, None]
    best = np.abs(direct + states[(turns * paths[:, None] * states).real.argmax(axis=2)] @ paths).max()
    return 20 * np.log10(best / abs(direct + states[list(codes)] @ groups.spread(truth.C)[0, :, 0, 0]))


@pytest.mark.parametrize(
    "ris",
    [
        {"bits": 3},
        {"bits": 2, "states": [[1, 0], [0.4, 70], [0.7, 170], [0.9, 300]]},
        {"panels": HALVES},
        {"shape": None},
        {"group": [3, 2]},
    ],
    ids=lambda ris: "-".join(ris),
)
def test_any_surface_ends_near_its_best_pattern(ris):
    with room(ris) as bench, risctl.Lab(bench.config.tables()) as lab:
        found, groups = lab.search(), bench.config.groups()
        assert lab.measure().codes == tuple(found["codes"]) and loss_db(bench, found["codes"]) < 1.4
    assert len(set(zip(groups.of_element, found["codes"], strict=True))) == groups.count
    assert found["probes"] <= 96 and found["gain_db"] > 5 and found["held_out_db"] < 3


@pytest.mark.parametrize("probes", [2, 7, 25])
def test_few_probes_end_on_the_best_reading(probes):
    levels = []
    with room(probes=probes) as bench:

        def meter():
            levels.append(-loss_db(bench, bench.boards["ris"].latched))
            return levels[-1]

        with risctl.Lab(bench.config.tables(), meter=meter) as lab:
            found = lab.search()
    assert found["probes"] == len(levels) <= probes and found["power_db"] == levels[-1] > max(levels) - 0.5


def test_the_next_search_starts_from_the_last():
    with room(probes=48) as bench, risctl.Lab(bench.config.tables()) as lab:
        first, board = tuple(lab.search()["codes"]), bench.boards["ris"]
        before = len(board.history)
        found = lab.search()
        assert first in [codes for _, codes in list(board.history)[before : before + 16]]
        assert loss_db(bench, found["codes"]) < loss_db(bench, first) + 0.3


def test_a_vna_gives_the_search_its_phase():
    losses, sim = {}, {"channel": "rayleigh", "direct_loss_db": 102, "probe_snr_db": 30}
    for driver in ("vna", "analyser"):
        meter = {"driver": driver, "frequency_hz": 5.5e9}
        with room(meter=meter, **sim) as bench, risctl.Lab(bench.config.tables()) as lab:
            losses[driver] = loss_db(bench, lab.search()["codes"])
    assert losses["vna"] < 0.25 * losses["analyser"]


def test_a_phase_that_is_new_in_each_reading_is_left_out():
    rng = np.random.default_rng(0)
    with room(meter={"driver": "vna", "frequency_hz": 5.5e9}) as bench:
        signal = bench.meters["meters[0]"].signal
        steady, signal.read = signal.read, lambda t: steady(t) * np.exp(2j * np.pi * rng.random())
        with risctl.Lab(bench.config.tables()) as lab:
            assert np.ptp(np.angle([lab.measure().channel.item() for _ in range(6)])) > 2
            assert loss_db(bench, lab.search()["codes"]) < 0.7
