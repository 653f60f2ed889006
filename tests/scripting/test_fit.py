"""risctl fit, on readings of simulated rooms."""

import math
import re

import numpy as np
import pytest

from benchmarks.search import Link
from controller.config.csi import SteeringTable
from controller.config.goal import Goal
from controller.config.simulation import SimTable
from controller.errors import InputError
from controller.files.pattern_text import Surface, as_hex, rows_of_text
from controller.files.saved_readings import read_readings
from controller.grouping import Groups
from controller.model import System, User, ideal_states
from controller.search.choosing import best_for_goal
from controller.search.codebook import steered_codebook
from controller.search.fitting import Fitter
from controller.search.power_model import fit
from controller.search.samples import Samples, stale_readings
from risctl.benches import Bench, template
from sim.room import Room
from tests.support import records_of, risctl

pytestmark = pytest.mark.long

STATES = ideal_states(1)
PANEL = Surface(256, 2)
GEOMETRY = SteeringTable(frequency_ghz=5.5, pitch_mm=(20, 13), source_deg=(20, 0))
ONE_LINK = template(Bench.link).replace('"analyser"', '"vna"', 1)


def room(seed, side=16, receivers=1, direct_loss_db=0):
    """A function from patterns to their (…, receivers) complex readings."""
    system = System(receivers, receivers, side**2, (User(1, 1, 1.0),), 1.0, STATES)
    table = SimTable(seed=seed, path_loss_db=20 * math.log10(side), direct_loss_db=direct_loss_db)
    truth = Room(system, (side, side), table).at(0)
    return lambda codes: truth.D[0, :, 0] + STATES[codes] @ (truth.G[0] * truth.H[0, :, 0]).T


def db(values):
    return 20 * np.log10(np.abs(values))


def beams(count, side=16):
    return steered_codebook(Groups(side**2, (side, side)), STATES, GEOMETRY, count)


def figure(name, done):
    assert done.returncode == 0, done.stderr
    return float(re.search(rf"{name} (-?[\d.]+) dB", done.stdout)[1])


@pytest.mark.parametrize(("seed", "direct_loss_db"), [(1, -10), (0, 0), (1, 0)])
def test_exact_readings_of_steered_beams_leave_no_local_minimum(seed, direct_loss_db):
    patterns = beams(1000)
    amplitudes = np.abs(room(seed, direct_loss_db=direct_loss_db)(patterns))[:, 0]
    amplitudes /= np.sqrt(np.mean(amplitudes**2))
    model = fit(STATES, patterns, amplitudes, 1, np.random.default_rng(0))
    assert np.sqrt(np.mean((model.amplitude(patterns) - amplitudes) ** 2)) < 0.02


def test_a_foreign_log_of_column_patterns_with_a_stuck_sweep_gives_the_best_columns(tmp_path):
    rng, link = np.random.default_rng(0), room(3)
    codes = np.tile(rng.integers(2, size=(300, 16)), 16)
    powers = db(link(codes))[:, 0] - 60 + rng.normal(0, 0.1, 300)
    powers[100:160] = powers[99]
    rows = [f"{n};{as_hex(codes[n], PANEL)};-10;{powers[n]:.2f}".replace(".", ",") for n in range(300)]
    (tmp_path / "log.csv").write_text("\n".join(["Hall B", "N;Pattern;Tx power;Rx [dBm]", *rows]))
    done = risctl("fit", "log.csv", cwd=tmp_path)
    assert figure("held-out error", done) < 0.3 < 2 < figure("spread", done)
    assert "in 16 groups" in done.stdout and re.search(r"6\d of 300 readings repeat", done.stderr)
    (found,) = rows_of_text(done.stdout.splitlines()[-1], "", PANEL)
    every = np.tile((np.arange(2**16)[:, None] >> np.arange(16) & 1).astype(np.int8), 16)
    best = max(db(link(part)).max() for part in np.split(every, 16))
    assert db(link(found)) > best - 0.1 and figure("predicted at", done) == pytest.approx(best - 60, abs=0.3)


def test_repeats_of_noise_do_not_pass_for_a_model(tmp_path):
    rng = np.random.default_rng(0)
    codes, powers = rng.integers(2, size=(30, 64)), rng.normal(-50, 3, 30)
    np.savez(tmp_path / "r.npz", codes=np.tile(codes, (5, 1)), power_db=np.tile(powers, 5))
    done = risctl("fit", "r.npz", cwd=tmp_path)
    assert figure("held-out error", done) > 0.85 * figure("spread", done) and "no model" in done.stderr
    assert done.stdout.splitlines()[-1] == as_hex(codes[powers.argmax()], Surface(64, 2))
    assert "no phases" in risctl("fit", "r.npz", "--save-csi", "csi.npz", cwd=tmp_path).stderr
    assert "would replace" in risctl("fit", "r.npz", "--save-csi", "r.npz", cwd=tmp_path).stderr


def test_fewer_beams_than_elements_give_a_better_pattern_than_any_of_them():
    link, codes = room(0), beams(120)
    samples = Samples.of(codes, db(link(codes)))
    found = Fitter(samples, STATES, (16, 16)).power(0)
    pattern, _ = best_for_goal(Goal(), {0: found.model}, samples)
    assert found.name == "waves" and found.is_useful
    assert db(link(samples.codes(pattern))) > db(link(codes)).max()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_noisy_log_of_turning_each_element_gives_nearly_the_best_pattern(seed):
    link, rng = Link.drawn(10, seed), np.random.default_rng(seed)
    meter, codes = link.meter(rng, -25), [np.zeros(256, int)]
    powers = [meter(codes[0]).power_db]
    for turn in np.eye(256, dtype=int):
        codes.append(codes[np.argmax(powers)] ^ turn)
        powers.append(meter(codes[-1]).power_db)
    samples = Samples.of(np.array(codes), np.array(powers))
    pattern, score = best_for_goal(Goal(), {0: Fitter(samples, STATES, (16, 16)).power(0).model}, samples)
    reached = link.powers_db(samples.codes(pattern))[0]
    assert reached > max(link.best_db() - 2, np.max(powers) + 2) and score < reached + 2


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("re,im", "0,0.1|-1,0"),
        ("S21 real,S21 imag", "0,0.1|-1,0"),
        ("power_db,phase_deg", "-20,90|0,180"),
        ("Level (dBm),Phase [°]", "-20,90|0,-180"),
        ("phase_rad,rssi", "1.5707963,-20|3.1415927,0"),
    ],
)
def test_a_foreign_table_with_phase_gives_complex_readings(tmp_path, headings, cells):
    rows = [f"0x{n:04X},{row}" for n, row in enumerate(cells.split("|"))]
    (tmp_path / "t.csv").write_text("\n".join([f"pattern,{headings}", *rows]), encoding="utf-8")
    readings = read_readings(tmp_path / "t.csv", None)
    assert readings.power_db.ravel() == pytest.approx([-20, 0])
    assert readings.channel.ravel() == pytest.approx([0.1j, -1], abs=1e-6)


def test_a_column_of_power_counts_before_the_complex_parts(tmp_path):
    (tmp_path / "t.csv").write_text("pattern,rssi,re,im\n0x0001,-50,0,0.1\n0x0002,-30,-1,0")
    assert read_readings(tmp_path / "t.csv", None).power_db.ravel().tolist() == [-50, -30]


@pytest.mark.parametrize(("heading", "second"), [("phase", 90), ("tx_phase_deg", 0)])
def test_a_phase_with_no_unit_or_no_change_is_passed_over(tmp_path, heading, second):
    (tmp_path / "t.csv").write_text(f"pattern,dBm,{heading}\n0x0001,-20,0\n0x0002,-30,{second}")
    assert read_readings(tmp_path / "t.csv", None).channel is None


def test_the_pattern_follows_the_goal_and_keeps_elements_that_never_moved():
    link, codes = room(1, 6, 2), np.random.default_rng(0).integers(2, size=(400, 36))
    codes[:, 5] = 1
    samples = Samples.of(codes, db(link(codes)))
    fitter, goal = Fitter(samples, STATES, (6, 6)), Goal(strong=(1,), weak=(0,), floor_db=-15)
    pattern, score = best_for_goal(goal, {n: fitter.power(n).model for n in (0, 1)}, samples)
    reached = goal.score_db(db(link(samples.codes(pattern))))
    assert reached == pytest.approx(score, abs=0.5) and reached > goal.score_db(db(link(codes))).max()
    assert samples.codes(pattern)[5] == 1


def test_every_file_of_a_measurement_gives_the_same_fit_and_csi_that_solve_reads(tmp_path):
    lab = ONE_LINK.replace("shape = [16, 16]", "shape = [16, 16]\ngroup = [8, 4]")
    system = (
        "[system]\nantennas = 1\nrf_chains = 1\nnoise_dbm = -90\n[[users]]\nantennas = 1\npower_dbm = 0\n"
    )
    (tmp_path / "lab.toml").write_text(lab + system)
    measured = risctl("measure", "--random", 40, "--out", "r.csv", "--record", "r.risrec", cwd=tmp_path)
    assert measured.returncode == 0, measured.stderr
    done = risctl("fit", "r.csv", "--out", "best.txt", "--save-csi", "csi.mat", cwd=tmp_path)
    assert figure("held-out error", done) < figure("spread", done) / 2 and "40 emulated" in done.stdout
    assert risctl("set", "--codes", "best.txt", cwd=tmp_path).returncode == 0
    (best,) = rows_of_text((tmp_path / "best.txt").read_text(), "", PANEL)
    (design,) = records_of(risctl("solve", "csi.mat", "--jsonl", cwd=tmp_path))
    assert design["codes"] == best.tolist()
    table = read_readings(tmp_path / "r.csv", PANEL)
    for name in ("e.npz", "e.mat"):
        risctl("export", "r.risrec", name, cwd=tmp_path)
        exported = read_readings(tmp_path / name, PANEL)
        assert exported.emulated and np.array_equal(exported.codes[-1], table.codes[-1])
        assert np.array_equal(exported.channel[-1], table.channel[-1])
    (tmp_path / "lab.toml").unlink()
    assert risctl("fit", "r.risrec", cwd=tmp_path).stdout.splitlines()[-1] == done.stdout.splitlines()[-1]


def test_one_deep_null_does_not_choose_the_model():
    rng, link = np.random.default_rng(0), room(0, 3)
    codes = rng.integers(2, size=(40, 9))
    values = link(codes) - link(codes[0]) + rng.normal(0, 0.03, (40, 2)).view(complex)
    values[0] = 1e-3
    assert "phase" in Fitter(Samples.of(codes, db(values), values[..., None]), STATES, None).power(0).name


def test_a_phase_that_drifts_gives_a_model_of_power_and_no_channel():
    rng = np.random.default_rng(0)
    values = room(0, 4)(codes := rng.integers(2, size=(200, 16)))
    drifting = values * np.exp(2j * np.pi * rng.random((200, 1)))
    fitter = Fitter(Samples.of(codes, db(values), drifting[..., None]), STATES, None)
    assert fitter.power(0).held_out_db < 0.3 and not fitter.channel().is_useful


def test_stale_values_are_told_from_a_coarse_meter():
    rng = np.random.default_rng(0)
    codes, powers = rng.integers(2, size=(400, 32)), rng.normal(-60, 2, (400, 1))
    assert not stale_readings(codes, powers.round()).any()
    late = np.arange(400) % 4 == 1
    powers[late] = powers[np.roll(late, -1)]
    assert np.array_equal(stale_readings(codes, powers), late)


@pytest.mark.parametrize(
    ("text", "power"),
    [
        ("0x8001,-50.5\n0x00ff,-61\n", []),
        ("1 !0x8001 -50.5\n2 !0x00FF -61\n", []),
        ("az ; el,pattern,RSRP\n-20 ; 10,0x8001,-50.5\n0 ; 10,0x00FF,−61 dBm\n0 ; 5,0x0001,\n", []),
        ("bits\tlevel\n1000000000000001\t-50,5\nbits\tlevel\n0000000011111111\t-61\n", []),
        ("hex,small,large\n0x8001,-1,-50.5\n0x00FF,-2,-61\n", ["large"]),
    ],
)
def test_tables_as_labs_write_them(tmp_path, text, power):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    found = read_readings(tmp_path / "t.csv", None, power)
    assert found.codes.tolist() == [[1, *[0] * 14, 1], [0] * 8 + [1] * 8]
    assert found.power_db.tolist() == [[-50.5], [-61]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beam az ; el,small,large\n-20 ; 10,-76.2,-60.7\n", "no readings with patterns"),
        ("t_ns,power\n1797000000000000000,-50\n1797000000000000001,-60\n", "no readings with patterns"),
        ("hex,small,large\n0x8001,-1,-50\n0x00FF,-2,-61\n", r"--power.*column 2 \(small\), column 3"),
        ("hex,power (mW)\n0x8001,2\n0x00FF,1\n", "not in dB"),
        ("hex,power\n0x8001,-50\n0x00FF,-61\n0x0F,-3\n", "line 4, has 2 hex digits"),
        ("hex,power\ntime out,-50\n0x8001,-50\n0x00FF,-61\n", "line 2, has 'time out' for a pattern"),
        ("hex,power\n0x8001,-50\n0x00FF,#REF!\n", "line 3, column 2"),
        ("codes_0,codes_1,power_db_0,emulated,version\n0,1,-50,0,2\n", "Upgrade"),
    ],
)
def test_a_table_that_does_not_say_enough_is_refused(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_readings(tmp_path / "t.csv", None)
