import csv
import errno
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from controller.errors import InputError, RunError
from controller.events.types import Notice, Record, Served, precoders_of
from controller.files.export import DesignWriter
from controller.model import Design
from tests.events.support import hearing
from tests.support import Process, lab_config, random_csi, records_of, risctl, write_lab

SYSTEM = lab_config().build_system()


def design(seq, subcarriers=()):
    rng = np.random.default_rng(seq)
    shapes = [(*subcarriers, 2, 1), (*subcarriers, 1, 1)]
    return {
        "seq": seq,
        "solver": "pdd",
        "codes": rng.integers(4, size=8).tolist(),
        "antennas": [4, 0],
        "precoders": [{part: rng.normal(size=shape).tolist() for part in ("re", "im")} for shape in shapes],
        "sum_rate": rng.random(),
        "rate_before_ascent": rng.random(),
    }


def served(fields):
    codes, antennas, details = (
        fields["codes"],
        fields["antennas"],
        {"rate_before_ascent": fields["rate_before_ascent"]},
    )
    solved = Design(np.array(codes), np.array(antennas), precoders_of(fields), fields["sum_rate"], details)
    return Served(Record(fields["seq"], "solved", fields["solver"], 1.0, codes, antennas, solved))


def save(path, records):
    with hearing(DesignWriter(path, SYSTEM)) as writer:
        writer(Notice("zero", "not a record"))
        writer(Served(Record(1, "error", "pdd", 1.0)))
        for record in records:
            writer(served(record))


@pytest.mark.parametrize("subcarriers", [(), (3,)])
def test_each_format_holds_the_exact_values(tmp_path, subcarriers):
    records = [design(seq, subcarriers) for seq in (0, 5)]
    for name in ("d.npz", "d.MAT", "d.csv"):
        save(tmp_path / name, records)
    assert len(list(tmp_path.iterdir())) == 3
    npz, mat = dict(np.load(tmp_path / "d.npz")), loadmat(tmp_path / "d.MAT")
    rows = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert npz["version"] == mat["version"] == int(rows[0]["version"]) == 1
    for i, (record, row) in enumerate(zip(records, rows, strict=True)):
        assert npz["solver"][i] == mat["solver"][i, 0] == row["solver"] == "pdd"
        for name in ("seq", "sum_rate", "rate_before_ascent"):
            assert npz[name][i] == mat[name][i, 0] == float(row[name]) == record[name]
        for name in ("codes", "antennas"):
            cells = [int(row[f"{name}_{j}"]) for j in range(len(record[name]))]
            assert npz[name][i].tolist() == mat[name][i].tolist() == cells == record[name]
        for user, parts in enumerate(record["precoders"]):
            name = f"precoder_{user}"
            for index, value in np.ndenumerate(np.array(parts["re"]) + 1j * np.array(parts["im"])):
                label = "_".join([name, *map(str, index)])
                assert complex(float(row[f"{label}_re"]), float(row[f"{label}_im"])) == value
                assert npz[name][i][index] == mat[name][(*index[-2:], *index[:-2], i)] == value


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("d.txt", "End it in"),
        ("no/d.npz", "no folder"),
        ("folder.csv", "not a file"),
        ("x" * 300 + ".mat", "long"),
    ],
)
def test_a_bad_path_is_refused_at_once(tmp_path, name, cause):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=cause):
        DesignWriter(tmp_path / name, SYSTEM)


def test_an_interrupt_keeps_the_designs_so_far(tmp_path):
    with pytest.raises(KeyboardInterrupt), hearing(DesignWriter(tmp_path / "d.npz", SYSTEM)) as writer:
        writer(served(design(3)))
        raise KeyboardInterrupt
    assert np.load(tmp_path / "d.npz")["seq"].tolist() == [3]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_saves_every_design_that_was_printed(tmp_path):
    np.savez(tmp_path / "csi.npz", **random_csi(frames=(20_000,)))
    write_lab(tmp_path)
    with Process("solve", "csi.npz", "--out", "d.npz", "--jsonl", cwd=tmp_path) as solve:
        solve.record()
        solve.finish(signal.SIGINT)
    assert np.load(tmp_path / "d.npz")["seq"].tolist() == list(range(len(solve.out.seen)))
    assert len(solve.out.seen) < 20_000


def test_an_old_file_outlives_an_empty_run_and_a_full_disk(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    path = tmp_path / "d.csv"
    path.write_text("old")
    save(path, [])
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left"):
        save(path, [design(0)])
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_designs_outlive_a_file_that_cannot_be_replaced(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(errno.EACCES, "In use")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(RunError, match="In use") as caught:
        save(tmp_path / "d.npz", [design(4)])
    (draft,) = tmp_path.iterdir()
    assert draft.name in str(caught.value) and np.load(draft)["seq"].tolist() == [4]


def test_a_frame_with_other_subcarriers_costs_only_its_own_design(tmp_path):
    save(tmp_path / "d.npz", [design(0), design(1, (3,)), design(2)])
    assert np.load(tmp_path / "d.npz")["seq"].tolist() == [0, 2]


@pytest.mark.senders
def test_octave_gets_the_same_rates_from_the_saved_designs(tmp_path):
    csi = random_csi(frames=(3,))
    np.savez(tmp_path / "csi.npz", **csi)
    savemat(tmp_path / "csi.mat", {name: np.moveaxis(array, 0, -1) for name, array in csi.items()})
    write_lab(tmp_path)
    records = records_of(risctl("solve", "csi.npz", "--out", "designs.mat", "--jsonl", cwd=tmp_path))
    script = """
        load csi.mat; d = load('designs.mat');
        assert(d.version == 1 && strcmp(d.solver{3}, 'so'));
        for i = 1:numel(d.seq)
            F = G(:, :, d.seq(i) + 1) * diag(d.states(d.codes(i, :) + 1)) * H(:, :, d.seq(i) + 1);
            Y = F(d.antennas(i, :) + 1, :) * blkdiag(d.precoder_0(:, :, i), d.precoder_1(:, :, i));
            printf('%.15g %.15g\\n', log2(real(det(eye(2) + Y * Y' / 0.1))), d.sum_rate(i));
        end
    """
    printed = subprocess.check_output(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, text=True)
    expected = [[record["sum_rate"]] * 2 for record in records]
    assert len(records) == 3
    np.testing.assert_allclose(np.loadtxt(printed.splitlines()), expected, rtol=1e-9)
