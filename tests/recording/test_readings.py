"""Readings in a recording and its exports."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from controller.config import parse_config
from controller.events.types import BenchState, Held, Notice
from controller.recording import Recording
from controller.recording.export import export
from controller.recording.playback import emulated_config
from tests.events.support import reading
from tests.recording.test_file import served, write
from tests.support import lab_tables, records_of, risctl

CHANNEL = np.array([[[1 + 2j], [3 - 4j]]] * 3)  # subcarriers, receivers, transmitters
READINGS = [
    replace(reading(-40, "script"), n=0, power_db=(-40, -50.5), t_ns=2**60 + 1),
    replace(reading(-41, "script", code=1), n=1, power_db=(-41, -51.5), channel=CHANNEL),
]


def state(**meters):
    return BenchState("run", False, "heartbeat", None, Held(None, None), None, False, 0, 0, 0, {}, meters)


def exported(folder, events, name):
    with Recording(write(folder / "r", events)) as recording:
        export(recording, folder / name)
    return folder / name


@pytest.mark.parametrize("name", ["out.npz", "out.mat"])
def test_readings_without_a_record_become_arrays(tmp_path, name):
    path = exported(tmp_path, [state(**{"meters[0]": {"online": True}}), *READINGS], name)
    arrays = dict(np.load(path)) if name == "out.npz" else loadmat(path)
    assert arrays["reading_t_ns"].ravel().tolist() == [each.t_ns for each in READINGS]
    assert arrays["reading_codes"].tolist() == [[0] * 8, [1] * 8]
    assert arrays["reading_antennas"].tolist() == [[0, 1]] * 2
    assert arrays["reading_power_db"].tolist() == [[-40, -50.5], [-41, -51.5]]
    np.testing.assert_array_equal(arrays["reading_channel"][1], CHANNEL)
    assert np.isnan(arrays["reading_channel"][0]).all()
    assert all(map(str.isidentifier, arrays))  # or MATLAB could not load it


def test_json_lines_hold_each_reading(tmp_path):
    lines = list(map(json.loads, exported(tmp_path, READINGS, "out.jsonl").read_text().splitlines()))
    assert lines[1:] == [{"type": "reading", "recorded_t_ns": each.t_ns, **each.json()} for each in READINGS]


def test_a_csv_holds_records_only(tmp_path):
    assert len(exported(tmp_path, [*READINGS, served(0)], "out.csv").read_text().splitlines()) == 2


def test_a_csv_with_no_row_says_where_the_readings_are(tmp_path):
    write(tmp_path / "r", READINGS)
    done = risctl("export", "r", "out.csv", cwd=tmp_path)
    assert done.returncode == 0 and "holds readings but no record" in done.stderr


def test_a_meters_secrets_stay_out_and_a_replay_has_no_meter(tmp_path):
    port = "socket://me:sesame@127.0.0.1:9?token=sesame&logging=info"
    meter = {"driver": "mine", "port": port, "options": {"login": {"password": "sesame"}}}
    config = parse_config(lab_tables() | {"csi": {"source": "sounding"}, "meters": [meter]})
    trouble = f"cannot open {port} just now"
    events = [Notice("probe", trouble), state(**{"meters[0]": {"trouble": trouble}}), *READINGS, served(0)]
    path = write(tmp_path / "r", events, config)
    assert b"sesame" not in path.read_bytes()
    with Recording(path) as recording:
        assert recording.config["meters"][0]["port"] == "socket://127.0.0.1:9?token=&logging=info"
        assert emulated_config(recording).meters == ()
    (record,) = records_of(risctl("replay", path, "--jsonl", cwd=tmp_path))
    assert (record["status"], record["emulated"]) == ("applied", True)
