import csv
import json
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import risctl as api
from benchmarks import kills
from controller.errors import InputError
from controller.events.types import Notice, Served
from controller.recording import Recording
from controller.recording.export import export
from controller.recording.playback import play
from tests.events.support import AnyRecord
from tests.recording.test_file import served, write
from tests.support import random_csi, rate_of, records_of, risctl

FIXTURE = Path(__file__).with_name("version1.risrec")


@pytest.mark.parametrize("command", [["solve"], ["replay"], ["replay", "--realtime"]])
def test_another_solver_on_the_recorded_csi(tmp_path, command):
    (tmp_path / "lab.toml").write_text("not read")
    done = risctl(*command, FIXTURE, "--solver", "random", "--frames", "1", "--jsonl", cwd=tmp_path)
    (record,) = records_of(done)
    assert (record["seq"], record["solver"]) == (1, "random")
    assert record["sum_rate"] == pytest.approx(rate_of(record, list(api.read(FIXTURE))[1]))
    with Recording(FIXTURE) as recording:
        assert f"recorded run: {list(recording.records())[1]['sum_rate']:.2f}" in done.stderr


def test_realtime_waits_for_the_recorded_times(tmp_path):
    first, second = served(0), served(1)
    object.__setattr__(second.frame, "arrived", first.frame.arrived + 1000)
    pace, waits = threading.Event(), []
    pace.wait = waits.append
    with Recording(write(tmp_path / "r", [first, second])) as recording:
        assert [estimate.seq for estimate in play(recording, range(2), pace)] == [7, 8]
    assert waits == pytest.approx([0, 1000], abs=60)


def test_exports(tmp_path):
    design = {"codes": [1, 2], "applied_t_ns": 2**60 + 1, "precoders": [{"re": [[1], [2]], "im": [[3], [4]]}]}
    failure = Served(AnyRecord(n=1, status="error", error="=1+1", held={"antennas": [1, None]}))
    path = write(tmp_path / "r.npz", [served(0, **design), failure, Notice("lost", "gone")])
    with Recording(path) as recording:
        for suffix in ("npz", "mat", "csv"):
            export(recording, tmp_path / f"out.{suffix}")
        with pytest.raises(InputError, match="never replaced"):
            export(recording, path)
    with np.load(tmp_path / "out.npz") as arrays:
        np.testing.assert_array_equal(arrays["codes"], [[1, 2], [np.nan, np.nan]])
        np.testing.assert_array_equal(arrays["H"], [random_csi(0)["H"]])
        assert arrays["applied_t_ns"].tolist() == [2**60 + 1, 0]
        assert arrays["fault_message"].tolist() == ["gone"]
    assert loadmat(tmp_path / "out.mat")["precoder_0"][:, 0, 0].tolist() == [1 + 3j, 2 + 4j]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["codes_1"], row["error"]) for row in rows] == [("2", ""), ("", "'=1+1")]
    assert risctl("export", path, tmp_path / "out.jsonl").returncode == 0
    lines = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert [line["type"] for line in lines] == ["recording", "csi", "record", "record", "fault"]


def test_a_long_export_keeps_each_value_in_its_row(tmp_path):
    records = [{"n": n, "note": "x" * (n // 200)} | ({"half": n / 2} if n % 3 else {}) for n in range(768)]
    with Recording(write(tmp_path / "r", [Served(AnyRecord(**record)) for record in records])) as recording:
        export(recording, tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as arrays:
        for name in ("n", "note", "half"):
            np.testing.assert_array_equal(arrays[name], [record.get(name, np.nan) for record in records])


def test_a_killed_daemon_keeps_all_but_its_last_second(tmp_path):
    outcome = kills.kill_once(tmp_path, 1.6)
    assert outcome.due and outcome.wrong is None
    with Recording(tmp_path / "run.risrec") as recording:
        one_more = [(0.0, record) for record in [*recording.records(), {}]]
    assert "missing" in kills.judge(tmp_path / "run.risrec", one_more, 5.0).wrong
