import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest
import tomli_w

from controller.config import load_config
from tests.support import (
    RISCTL,
    ROOT,
    Process,
    lab_tables,
    random_csi,
    rate_of,
    records_of,
    risctl,
    write_lab,
)

KEN_MAPS = [
    *("--map", "G=H_BI_ALL:element,antenna,frame"),
    *("--map", "H=conj(H_IU_ALL):element,user,frame"),
    *("--map", "D=conj(H_BU_ALL):antenna,user,frame"),
]
KEN_LAB = lab_tables(
    system={"antennas": 6, "rf_chains": 3, "noise_dbm": -90},
    users=[{"antennas": 1, "power_dbm": 20}] * 4,
    ris={"elements": 16, "bits": 1},
)
KEN_OPTIMA = [11.0584, 12.1488, 11.9754, 12.7834, 11.8977]


@pytest.fixture
def frames(tmp_path):
    csi = random_csi(frames=(4,))
    csi["G"][2, 0, 0] = np.inf
    np.savez(tmp_path / "csi.npz", **csi)
    write_lab(tmp_path)
    return csi


def test_the_demo_ends_by_itself_and_beats_a_random_design():
    done = risctl("demo", "--intervals", 10)
    assert done.returncode == 0
    assert "emulated" in done.stdout and "0 failed" in done.stdout
    assert float(done.stdout.split("(gain ")[1].split(")")[0]) > 5


def test_the_pdd_demo_reports_both_rates():
    for record in records_of(risctl("demo", "--intervals", 2, "--solver", "pdd", "--jsonl")):
        assert record["sum_rate"] >= record["rate_before_ascent"] - 1e-9
        assert record["converged"] == (record["violation"] < 1e-4)


@pytest.mark.parametrize("flags", [[], ["--jsonl"]])
def test_a_terminal_gets_the_live_view_or_the_records(flags):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [*RISCTL, "demo", "--intervals", "20", *flags], stdout=theirs, stderr=theirs, env=environment
    ):
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError):  # how a pseudo-terminal says that the program has gone
            while True:
                screen += os.read(ours, 4096)
    os.close(ours)
    assert b"random design" in screen and b"latency" in screen
    shown = [word in screen for word in (b"recent rates", b"progress", b'"status"')]
    assert shown == ([False, False, True] if flags else [True, True, False])


@pytest.mark.parametrize(
    ("command", "status"),
    [(["solve"], "solved"), (["replay"], "applied"), (["replay", "--realtime"], "applied")],
)
def test_each_good_frame_of_a_file_gets_a_record(tmp_path, frames, command, status):
    write_lab(tmp_path, loop={"interval_ms": 1000})
    done = risctl(*command, "csi.npz", "--jsonl", cwd=tmp_path)
    records = records_of(done)
    assert [(record["seq"], record["status"]) for record in records] == [(s, status) for s in (0, 1, 3)]
    for record in records:
        csi = {name: array[record["seq"]] for name, array in frames.items()}
        assert record["sum_rate"] == pytest.approx(rate_of(record, csi))
    assert "rejected frame 2: G holds NaN or infinity" in done.stderr


@pytest.mark.parametrize(("noise_dbm", "warnings"), [(-10.0, 0), (120.0, 1), (-150.0, 1)])
def test_an_unlikely_snr_gets_one_warning(tmp_path, frames, noise_dbm, warnings):
    write_lab(tmp_path, system={"noise_dbm": noise_dbm})
    assert risctl("solve", "csi.npz", cwd=tmp_path).stderr.count("suggests a unit mistake") == warnings


def test_solve_repeats_itself_for_one_seed(tmp_path, frames):
    runs = [
        records_of(risctl("solve", "csi.npz", "--solver=pdd", "--seed=3", "--jsonl", cwd=tmp_path))
        for _ in "ab"
    ]
    first, second = ([(r["codes"], r["antennas"], r["precoders"]) for r in run] for run in runs)
    assert first == second


@pytest.mark.parametrize(
    ("changes", "arguments", "cause"),
    [
        ({"ris": {"port": "no-such-port"}}, ["replay", "csi.npz"], "no such port"),
        ({"ris": {"driver": "nativ"}}, ["replay", "csi.npz"], "Did you mean native"),
        ({"ris": {"elements": 9}}, ["solve", "csi.npz"], "9"),
        ({}, ["solve", "nothing.npz"], "nothing.npz"),
        ({}, ["solve", "csi.npz", "--solver", "best"], "Choose one of"),
        ({}, ["solve", "csi.npz", "--budget-ms", "-1"], "budget_ms"),
        ({}, ["run", "-c", "other.toml"], "risctl init"),
        ({}, ["solve", "csi.npz", "--frames", "9:"], "frames 0 to 3"),
        ({}, ["solve", "csi.npz", "--out", "csi.npz"], "holds the CSI"),
        ({}, ["init"], "--force"),
        ({}, ["export", ROOT / "tests/recording/version1.risrec", "csi.npz"], "--force"),
        ({"security": {"key": "a.key_secret", "allow": ["b.key"]}}, ["run"], "no file"),
        ({}, ["sim", "--write-config", "lab.toml"], "itself"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(tmp_path, frames, changes, arguments, cause):
    before = write_lab(tmp_path, **changes).read_text()
    done = risctl(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert (tmp_path / "lab.toml").read_text() == before


def test_init_writes_a_config_for_the_emulators(tmp_path):
    risctl("init", cwd=tmp_path)
    config = load_config(tmp_path / "lab.toml")
    assert (config.ris.port, config.switch.port, len(config.users)) == ("sim", "sim", 4)


def test_the_public_matlab_channels_replay_through_pdd(tmp_path, public_data):
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(KEN_LAB))
    files = sorted((public_data / "ken0225").glob("*_ALL.mat"))
    # PDD ends long before this budget, so the designs do not depend on how busy the machine is.
    flags = ["--solver=pdd", "--budget-ms=10000", "--jsonl"]
    records = records_of(risctl("replay", *files, *KEN_MAPS, *flags, cwd=tmp_path))
    assert [record["status"] for record in records] == ["applied"] * 200
    assert np.mean([record["sum_rate"] for record in records[:5]]) > 0.93 * np.mean(KEN_OPTIMA)
    assert all(record["converged"] for record in records)


def test_a_file_that_hides_our_package_is_named(tmp_path):
    (tmp_path / "sim.py").write_text("raise SystemExit('the user script ran')")
    script = "import risctl; risctl.read; print('read is fine'); risctl.run"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "read is fine\n"
    assert "sim.py hides risctl's own package 'sim'" in done.stderr


def test_maps_in_the_config_and_a_range_of_frames(tmp_path, frames):
    np.savez(tmp_path / "theirs.npz", out=frames["G"].T, into=frames["H"].conj())
    write_lab(tmp_path, files={"maps": ["G=out:element,antenna,frame", "H=into:frame,element,user"]})
    flags = [
        "--map",
        "H=conj(into):frame,element,user",
        "--frames",
        "1::2",
        "--jsonl",
        "--out",
        "designs.npz",
    ]
    records = records_of(risctl("solve", "theirs.npz", *flags, cwd=tmp_path))
    assert [record["seq"] for record in records] == [1, 3]
    assert records[1]["sum_rate"] == pytest.approx(rate_of(records[1], {n: a[3] for n, a in frames.items()}))
    assert np.load(tmp_path / "designs.npz")["codes"].tolist() == [record["codes"] for record in records]


def test_replay_in_a_loop_reports_a_zero_frame_and_goes_on(tmp_path, frames):
    frames["H"][1] = 0
    np.savez(tmp_path / "csi.npz", **frames)
    with Process("replay", "csi.npz", "--loop", "--frames", ":2", "--jsonl", cwd=tmp_path) as replay:
        assert [replay.record()["seq"] for _ in range(5)] == [0, 1, 0, 1, 0]
        replay.says("frame 1 is all zero")
        assert replay.finish(signal.SIGINT) == 0


def test_the_public_cascade_and_link_files_give_one_rate_for_one_design(tmp_path, public_data):
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(KEN_LAB))
    folder = public_data / "ken0225"
    cascade = [
        folder / "H_total.mat",
        "--map",
        "C=H_total:element,antenna,user,frame",
        "--direct-in-cascade=last",
    ]
    rates = [
        [
            r["sum_rate"]
            for r in records_of(risctl("solve", *files, "--solver=random", "--jsonl", cwd=tmp_path))
        ]
        for files in (cascade, [*folder.glob("*_ALL.mat"), *KEN_MAPS])
    ]
    assert len(rates[0]) == 200 and rates[0] == pytest.approx(rates[1])
