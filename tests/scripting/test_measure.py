"""risctl measure, against a radio in this process."""

import csv
import signal
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import tomli_w
import zmq
from scipy.io import loadmat

from controller.events.types import Reading
from controller.files.readings import readings_file
from controller.files.saved_readings import read_readings
from risctl.benches import Bench, template
from risctl.measuring.comparison import gain, interleaved
from tests.scripting.conftest import ELEMENTS, power_db
from tests.support import WAIT_S, Process, Sender, risctl, zmq_socket

BOOK = np.random.default_rng(1).integers(2, size=(5, ELEMENTS))


@contextmanager
def radio(bench, folder, answer, timeout_ms=60_000):
    """`answer` gets the true levels so far. Where it gives None, the radio falls silent for good."""
    done, levels = threading.Event(), []

    def serve():
        while not done.is_set():
            if socket.poll(10):
                socket.recv()
                levels.append(power_db(bench.boards["ris"].latched))
                if (level := answer(levels)) is None:
                    return
                socket.send_json({"power_db": level})

    with zmq_socket(zmq.REP) as socket:
        meters = [{"driver": "zeromq", "port": Sender(socket).endpoint, "timeout_ms": timeout_ms}]
        (folder / "lab.toml").write_text(tomli_w.dumps(bench.config.tables() | {"meters": meters}))
        np.savetxt(folder / "book.txt", BOOK)
        (thread := threading.Thread(target=serve)).start()
        try:
            yield thread
        finally:
            done.set()
            thread.join()


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_late_meter_gives_each_pattern_its_own_reading(bench, tmp_path):
    with radio(bench, tmp_path, lambda levels: levels[-2:][0]):
        done = risctl("measure", "--codebook", "book.txt", "--repeat", 2, "--out", "r.csv", cwd=tmp_path)
    assert done.returncode == 0 and "lag 1" in done.stderr and " left" in done.stderr
    rows = rows_of(tmp_path / "r.csv")
    assert [int(row["pattern"]) for row in rows] == [0, 1, 2, 3, 4] * 2
    for row, codes in zip(rows, [*BOOK, *BOOK], strict=True):
        assert [int(row[f"codes_{m}"]) for m in range(ELEMENTS)] == codes.tolist()
        assert (float(row["power_db_0"]), row["antennas_0"]) == (pytest.approx(power_db(codes)), "0")
    assert bench.boards["ris"].latched == (0,) * ELEMENTS


def test_a_flat_meter_is_warned_of_and_the_codebook_is_whole(bench, tmp_path):
    with radio(bench, tmp_path, lambda levels: -90):
        done = risctl("measure", "--codebook", "book.txt", "--out", "r.csv", cwd=tmp_path)
    assert "warning: meter check" in done.stderr and len(rows_of(tmp_path / "r.csv")) == len(BOOK)


@pytest.mark.parametrize(
    ("name", "ending", "whole"),
    [
        ("r.csv", signal.SIGKILL, "r.csv"),
        ("r.npz", signal.SIGKILL, "r.npz.unfinished.csv"),
        ("r.mat", signal.SIGINT, "r.mat"),
    ],
)
def test_the_readings_so_far_outlive_the_process(bench, tmp_path, name, ending, whole):
    def saved(name):
        return read_readings(tmp_path / name, None).power_db[:, 0].tolist()

    def answer(levels):
        if len(told) < 40:
            told.append(levels[-1] + 1e-6 * len(told))
            return told[-1]

    told = []
    with (
        radio(bench, tmp_path, answer) as serving,
        Process("measure", "--random", 99, "--out", name, cwd=tmp_path) as run,
    ):
        serving.join(WAIT_S)
        assert run.finish(ending) == (0 if ending == signal.SIGINT else -ending)
    assert len(kept := saved(whole)) >= 28 and kept == told[-len(kept) :]
    assert saved(name) == kept[: len(saved(name))]
    assert {path.name for path in tmp_path.glob("r.*")} == {name, whole}


def test_a_run_that_cannot_start_keeps_the_old_file(bench, tmp_path):
    (tmp_path / "r.csv").write_text("0x1D")
    with radio(bench, tmp_path, lambda levels: None, timeout_ms=20):
        done = risctl("measure", "--random", 3, "--out", "r.csv", cwd=tmp_path)
        assert done.returncode == 1 and "nothing was measured. meters[0]" in done.stderr
        assert risctl("measure", "--codebook", "r.csv", "--out", "r.csv", cwd=tmp_path).returncode == 2
    assert (tmp_path / "r.csv").read_text() == "0x1D"


def test_a_meter_that_fails_for_a_while_is_waited_for(bench, tmp_path):
    with radio(bench, tmp_path, lambda levels: "garbage" if 15 < len(levels) < 20 else levels[-1]):
        done = risctl("measure", "--random", 20, "--out", "r.npz", cwd=tmp_path)
    assert done.returncode == 0 and "waiting for the bench" in done.stderr
    with np.load(tmp_path / "r.npz") as saved:
        assert saved["pattern"].tolist() == list(range(20))
        assert saved["power_db"][:, 0] == pytest.approx([power_db(codes) for codes in saved["codes"]])


def test_a_comparison_cancels_drift(bench, tmp_path):
    (tmp_path / "=best$.txt").write_text("0x55")
    with radio(bench, tmp_path, lambda levels: [levels[-1] + 0.05 * len(levels), -50]):
        done = risctl("measure", "--compare", "=best$.txt", cwd=tmp_path)
    best, off, random, *second = rows_of(tmp_path / "compare-1-gains.csv")
    assert [row["label"] for row in (best, off, random)] == ["'=best$", "all off", "random"]
    expected = power_db((0, 1) * 4) - power_db((0,) * 8)
    assert (
        float(best["gain_over_off_db"]) == pytest.approx(expected, abs=0.01)
        and f"{expected:.2f} ±" in done.stdout
    )
    assert [float(row["gain_over_random_db"]) for row in second] == [0, 0, 0]
    assert len(rows_of(tmp_path / "compare-1.csv")) == 90
    assert (tmp_path / "compare-1-gains.pdf").read_bytes().startswith(b"%PDF")


def test_a_design_saved_as_csv_is_compared_on_its_own_antenna(tmp_path):
    (tmp_path / "lab.toml").write_text(template(Bench.vna))
    headings = [f"codes_{m}" for m in range(256)]
    (tmp_path / "design.csv").write_text(",".join([*headings, "antennas_0"]) + "\n" + "1," * 256 + "2\n")
    (tmp_path / "plain.csv").write_text("1")
    risctl("measure", "--compare", "design.csv", "--compare", "plain.csv", "--repeat", 2, cwd=tmp_path)
    assert {row["antennas_0"] for row in rows_of(tmp_path / "compare-1.csv")} == {"2"}


def test_each_pattern_has_the_same_mean_time():
    order = np.array(list(interleaved(4, 6, np.random.default_rng(0))))
    assert [np.flatnonzero(order == pattern).mean() for pattern in range(4)] == [11.5] * 4


@pytest.mark.parametrize("against_random", [False, True])
def test_the_interval_holds_the_true_gain_about_95_times_in_100(against_random):
    rng, held = np.random.default_rng(0), []
    for _ in range(2000):
        drift = np.cumsum(rng.normal(0, 0.2, 30))
        base = 10 * np.log10(rng.exponential(size=30)) if against_random else rng.normal(0, 0.3, 30)
        found = gain(6 + rng.normal(0, 0.3, 30) + drift, base + drift)
        held.append(abs(found.db - 6) < found.margin_db)
    assert 0.92 < np.mean(held) < 0.97


def test_a_channel_is_saved_with_its_phase(tmp_path):
    channel = np.array([[[1 + 2j]], [[3 - 4j]]])
    for name in ("r.csv", "r.mat"):
        file = readings_file(tmp_path / name)
        file.add(Reading("run", 0, False, "measure", 2**60 + 1, (0, 1), (0,), (-3.0,), channel, None), 0)
        file.close()
    (row,), arrays = rows_of(tmp_path / "r.csv"), loadmat(tmp_path / "r.mat")
    assert (row["channel_1_0_0_re"], row["channel_1_0_0_im"], row["t_ns"]) == ("3.0", "-4.0", str(2**60 + 1))
    assert np.array_equal(arrays["channel"][0], channel) and arrays["t_ns"].item() == 2**60 + 1
