"""A user's own solver, in each command and in the Python API."""

import csv
import signal
import threading

import numpy as np
import pytest

import risctl
from controller.csi import silence
from controller.loop import minder
from controller.solvers.own import OwnSolver
from tests import support
from tests.support import ROOT, Process, lab_tables, random_csi, rate_of, records_of, write_lab

EXAMPLE = f"{ROOT / 'examples' / 'my_solver.py'}:design"
CODES = [0, 1, 2, 3, 3, 2, 1, 0]


@pytest.fixture
def folder(tmp_path):
    write_lab(tmp_path, loop={"predict": True})
    np.savez(tmp_path / "csi.npz", **random_csi(frames=(3,)))
    return tmp_path


def own(folder, *lines):
    (folder / "mine.py").write_text("\n    ".join(["def design(frame, system):", *lines]) + "\n")
    return "mine.py:design"


def solve(answer, csi=None, **tables):
    return risctl.solve(**(csi or random_csi()), config=lab_tables(**tables), solver=lambda *_: answer)


def test_what_is_left_out_is_chosen_as_so_would_and_scored():
    csi = random_csi()
    by_so = risctl.solve(**csi, config=lab_tables())
    design = solve({"codes": by_so.codes})
    assert design.antennas.tolist() == by_so.antennas.tolist()
    assert design.sum_rate == pytest.approx(by_so.sum_rate)

    weak = [precoder / 2 for precoder in by_so.precoders]
    given = solve({"codes": CODES, "antennas": [4, 0], "precoders": weak})
    record = {"codes": CODES, "antennas": [4, 0], "precoders": [{"re": p.real, "im": p.imag} for p in weak]}
    assert given.sum_rate == pytest.approx(rate_of(record, csi))


def test_it_sees_the_system_and_cannot_damage_the_frame():
    csi, seen = random_csi(frames=(4,)), []

    def vandal(frame, system):
        seen.append(
            (frame["G"].shape, system.rf_chains, system.banks, system.users[1].power_mw, system.noise_mw)
        )
        frame["G"][:], system.states[:] = 0, 0
        return {"codes": CODES}

    rates = [risctl.solve(**csi, config=lab_tables(), solver=vandal).sum_rate for _ in range(2)]
    assert seen[0] == ((4, 5, 8), 2, ((0, 1, 2, 3, 4),) * 2, pytest.approx(10**0.3), pytest.approx(0.1))
    assert rates[0] == rates[1] == solve({"codes": CODES}, csi).sum_rate > 1


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "returned NoneType"),
        ({"codes": CODES, "phases": 0}, "the key 'phases'"),
        ({"codes": CODES[1:]}, "7 codes. Return 8"),
        ({"codes": [4] * 8}, "hold 4"),
        ({"codes": [0.5] * 8}, "hold 0.5"),
        ({"codes": [1j] * 8}, "whole numbers"),
        ({"codes": [np.nan] * 8}, "finite"),
        ({"codes": CODES, "antennas": [1, 1]}, "an antenna of its own"),
        ({"codes": CODES, "antennas": [3, 0]}, "system.banks"),
        ({"codes": CODES, "precoders": [np.ones((2, 1))]}, "a list of 2"),
        ({"codes": CODES, "precoders": [np.ones((1, 2)), [[1]]]}, r"Give it \(2, 1\)"),
        ({"codes": CODES, "precoders": [np.ones((2, 1)), [[1]]]}, "sends 2 mW"),
    ],
)
def test_an_infeasible_answer_is_refused(answer, cause):
    with pytest.raises(risctl.InputError, match=cause):
        solve(answer, switch={"banks": [[0, 1], [2, 3, 4]]})


@pytest.mark.parametrize("command", ["solve", "replay"])
def test_an_exception_is_an_error_record_with_its_own_line(folder, command):
    name = own(
        folder,
        "print('thinking')",
        "design.calls = getattr(design, 'calls', 0) + 1",
        "share = 1 / (design.calls - 2)",
        f"return {{'codes': {CODES}}}",
    )
    done = support.risctl(command, "csi.npz", "--solver", name, "--jsonl", cwd=folder)
    first, failed, last = records_of(done)
    assert first["codes"] == last["codes"] == CODES and first["solver"] == name
    assert failed["status"] == "error"
    assert failed["error"].endswith("division by zero, at mine.py line 4: share = 1 / (design.calls - 2)")
    assert "thinking" in done.stderr


def test_solve_fails_only_if_that_leaves_it_nothing_to_save(folder):
    command = ("solve", "csi.npz", "--solver", own(folder, "return 1 / 0"))
    assert support.risctl(*command, cwd=folder).returncode == 0
    done = support.risctl(*command, "--out", "designs.npz", "--seed", 1, cwd=folder)
    assert "--seed has no effect" in done.stderr
    assert done.returncode == 1 and "failed on every frame" in done.stderr


def test_a_file_runs_once_and_again_after_an_edit(tmp_path, capsys):
    found = []
    for code in (1, 1, 2):
        text = f"print('loading')\ndef design(frame, system): return {{'codes': [{code}] * 8}}"
        (file := tmp_path / "mine.py").write_text(text)
        found.append(risctl.solve(**random_csi(), config=lab_tables(), solver=f"{file}:design").codes[0])
    assert found == [1, 1, 2] and capsys.readouterr().out.count("loading") == 2


def test_a_solver_that_outlasts_the_demos_frames_is_not_taken_for_a_silent_radio(folder):
    name = own(folder, "import time", f"time.sleep({silence.PATIENCE_S + 1})", "return {'codes': [0] * 32}")
    done = support.risctl("demo", "--solver", name, "--intervals", 1, cwd=folder)
    assert "1 applied" in done.stdout and "no CSI" not in done.stderr


def test_a_solver_that_hangs_does_not_keep_the_run_from_stopping(folder):
    name = own(folder, "print('hanging', flush=True)", "while True: pass")
    with Process("replay", "csi.npz", "--solver", name, "--jsonl", cwd=folder) as run:
        run.says("hanging")
        assert run.finish(signal.SIGTERM) == 0
        assert "had not returned when the run stopped, at mine.py line 3" in run.record()["error"]


def test_a_hung_solver_is_given_up_and_used_again_once_it_returns():
    release, calls = threading.Event(), []

    def stuck(deadline):
        calls.append(threading.current_thread())
        release.wait()
        return "design"

    minding = minder.Minder(OwnSolver("stuck", stuck), threading.Event())
    for cause in ("10 s past its budget.*release.wait", "still busy"):
        with pytest.raises(minder.SolverFailed, match=cause):
            minding.call(stuck, deadline=0)
    release.set()
    calls[0].join()
    assert minding.call(stuck, deadline=0) == "design" and len(calls) == 2


def test_the_example_runs_in_the_demo_and_is_compared_on_its_recording(tmp_path):
    demo = ("demo", "--solver", EXAMPLE, "--intervals", 4, "--jsonl", "--record", "run.risrec")
    assert "applied" in {record["status"] for record in records_of(support.risctl(*demo, cwd=tmp_path))}
    assert str(ROOT).encode() not in (tmp_path / "run.risrec").read_bytes()

    sweep = ("sweep", "run.risrec", "--solver", EXAMPLE, "--out", "compared", "--workers", 1)
    assert support.risctl(*sweep, cwd=tmp_path).returncode == 0
    means = means_in(tmp_path / "compared")
    assert list(means) == ["my_solver.py:design", "anytime", "pdd with ascent", "pdd alone", "so"]
    assert means["my_solver.py:design"] == pytest.approx(means["so"], rel=0.05)


@pytest.mark.long
def test_one_channel_is_compared_without_an_interval(folder):
    sweep = ("sweep", "csi.npz", "--solver", EXAMPLE, "--realisations", 1, "--out", "out", "--workers", 1)
    printed = support.risctl(*sweep, cwd=folder).stdout
    assert "bit/s/Hz  so" in printed and "±" not in printed


def means_in(folder):
    with (folder / "solvers.csv").open() as file:
        return {row["series"]: float(row["mean"]) for row in csv.DictReader(file)}


@pytest.mark.long
def test_a_sweep_does_not_resume_the_results_of_a_solver_that_was_edited(folder):
    means = []
    for codes in (CODES, [1, *CODES[1:]]):
        name = own(folder, f"return {{'codes': {codes}}}")
        support.risctl("sweep", "csi.npz", "--solver", name, "--solver", "so", "--out", "out", cwd=folder)
        means.append(means_in(folder / "out"))
    assert means[0]["so"] == means[1]["so"] and means[0][name] != means[1][name]


def test_a_plug_in_may_stand_in_a_config_but_a_file_may_not(folder):
    own(folder, f"return {{'codes': {CODES}}}")
    (info := folder / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[risctl.solvers]\nmine = mine:design\n")
    write_lab(folder, loop={"solver": "mine"})
    done = support.risctl("replay", "csi.npz", "--jsonl", "--record", "run.risrec", cwd=folder)
    assert [record["codes"] for record in records_of(done)] == [CODES] * 3
    assert support.risctl("solve", folder / "run.risrec").returncode == 0  # where it is not installed

    write_lab(folder, loop={"solver": "mine.py:design"})
    assert "never names a file" in support.risctl("solve", "csi.npz", cwd=folder).stderr


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("", "other.py:design", "there is no file"),
        ("def solve(a, b): ...", "mine.py", "no function 'design'. It has solve"),
        ("import numpy\nimport nupmy", "mine.py:design", "line 2: import nupmy"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, text, name, cause):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(risctl.InputError, match=cause):
        risctl.solve(**random_csi(), config=lab_tables(), solver=str(tmp_path / name))


def test_a_missing_array_is_named_beside_those_that_the_frame_holds():
    with pytest.raises(KeyError, match="holds G and H"):
        risctl.solve(**random_csi(), config=lab_tables(), solver=lambda frame, system: frame["C"])
