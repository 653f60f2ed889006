"""Files that the release wrote still open whole, and today's hold all that they did."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pytest
from scipy.io import loadmat

import risctl
from controller.config import parse_config
from risctl.cli.app import app
from tests.release import observe
from tests.release.observe import FILES, FRAMES, command, csi
from tests.release.test_interface import breaks, released
from tests.support import rate_of, records_of

STATES = np.array([1, 0.5j, -1, -0.5j])  # of lab.toml


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))
    return tmp_path / "files"


def in_process(*arguments):
    """Saves a second on each command that only turns files into files."""
    assert not app(list(arguments), standalone_mode=False)


def holds(today, before):
    """Whether all of `before` is in `today`, whose objects may have more keys."""
    if isinstance(before, dict):
        return all(name in today and holds(today[name], value) for name, value in before.items())
    if isinstance(before, list):
        return len(today) == len(before) and all(map(holds, today, before))
    return today == before


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_configs_mean_what_they_did():
    design = risctl.solve(**csi(0), config=FILES / "lab.toml")
    record = {"codes": design.codes, "antennas": design.antennas}
    record["precoders"] = [{"re": precoder.real, "im": precoder.imag} for precoder in design.precoders]
    assert design.sum_rate == pytest.approx(rate_of(record, csi(0), states=STATES))
    assert design.antennas[0] in (0, 1, 2) and design.antennas[1] in (3, 4)
    tables = tomllib.loads((FILES / "init.toml").read_text())
    assert holds(parse_config(tables).model_dump(mode="json"), tables)


@pytest.mark.parametrize("name", ["stream.risrec", "csi.h5", "export.npz"])
def test_stored_csi_is_read_exactly_and_with_its_noise(name, folder):
    frames = list(risctl.read(FILES / name))
    np.testing.assert_equal(frames, [csi(seq) for seq in range(FRAMES)])
    records = records_of(command("replay", name, "-c", "lab.toml", "--jsonl", cwd=folder))
    assert [record["status"] for record in records] == ["applied"] * FRAMES
    for record, frame, noise_dbm in zip(records, frames, (-10, -7), strict=True):
        assert record["sum_rate"] == pytest.approx(rate_of(record, frame, noise_dbm=noise_dbm, states=STATES))


@pytest.mark.parametrize("source", ["stream", "sounding", "power"])
def test_a_recording_gives_every_entry(source, folder):
    in_process("export", f"{source}.risrec", "today.jsonl")
    assert holds(json_lines(folder / "today.jsonl"), json_lines(FILES / f"{source}.jsonl"))


def test_a_recording_exports_to_the_same_arrays(folder):
    in_process("export", "stream.risrec", "today.npz")
    with np.load(FILES / "export.npz") as before, np.load(folder / "today.npz") as today:
        for name in before:
            np.testing.assert_array_equal(today[name], before[name], name, strict=True)


def test_recordings_replay_with_their_own_config_and_make_a_report(folder):
    (record,) = records_of(command("replay", "sounding.risrec", "--jsonl", cwd=folder))
    assert record["status"] == "applied"
    in_process("report", "stream.risrec", "sounding.risrec", "power.risrec", "--out", "all.html")
    assert "power.risrec" in (folder / "all.html").read_text()


def test_designs_are_saved_as_they_were(tmp_path):
    assert breaks(released(observe.solved_designs), set(observe.solved_designs(tmp_path))) == []
    for name, load in (("designs.npz", lambda path: dict(np.load(path))), ("designs.mat", loadmat)):
        before, today = load(FILES / name), load(tmp_path / name)
        for key in (key for key in before if not key.startswith("__")):
            assert (key, today[key].shape, today[key].dtype) == (key, before[key].shape, before[key].dtype)
        for key in ("version", "seq", "solver", "states"):
            assert today[key].tolist() == before[key].tolist()
    for before, today in zip(rows(FILES / "designs.csv"), rows(tmp_path / "designs.csv"), strict=True):
        assert list(today)[: len(before)] == list(before)  # a script may count columns
        assert holds(today, {key: before[key] for key in ("version", "seq", "solver")})


def test_a_sweep_resumes_with_nothing_left_to_do(folder):
    table = folder / "rate_vs_system_noise_dbm.csv"
    table.unlink()
    command(*observe.SWEEP, "--out", ".", cwd=folder)
    assert (folder / "results.jsonl").read_bytes() == (FILES / "results.jsonl").read_bytes()
    assert holds(rows(table), rows(FILES / table.name))


def test_what_get_wrote_is_set_and_still_written(folder):
    command("set", "--codes", "held.json", cwd=folder)
    (today,) = records_of(command("get", "--json", cwd=folder))
    assert holds(today, json.loads((FILES / "held.json").read_text()))
