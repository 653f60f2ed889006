import csv
import os
import re
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest

import risctl as api
from controller import solvers
from risctl.sweep import plans, trials
from tests.support import WAIT_S, Process, lab_config, lab_tables, random_csi, risctl, write_lab

pytestmark = pytest.mark.long

BITS = ["--vary", "ris.bits=1,3", "--realisations", 12]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def folder(tmp_path):
    write_lab(tmp_path, sim={"path_loss_db": 0})
    return tmp_path


def sweep(folder, out, *arguments):
    done = risctl("sweep", "--out", out, *arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done


def test_the_papers_sweep_writes_five_figures(folder):
    sweep(folder, "out", "--paper", "--realisations", 2)
    for name in ("pdd_convergence", "pdd_violation", "rate_vs_power", "rate_vs_bits", "rate_vs_chains"):
        assert (folder / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        found = rows(folder / f"out/{name}.csv")
        assert len({row["series"] for row in found}) == (2 if name.startswith("pdd") else 6)
        assert all(float(row["ci95_low"]) <= float(row["mean"]) <= float(row["ci95_high"]) for row in found)


def done_before(run):
    return int(re.search(r"(\d+) of \d+ trials", run.stderr)[1])


def wait_for_results(out):
    results, deadline = out / "results.jsonl", time.monotonic() + WAIT_S
    while not results.exists() or results.read_bytes().count(b"\n") < 10:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def under_way(folder, out, *arguments):
    """A sweep too long to end by itself, in a process group of its own, once it has kept some results."""
    flags = ("--out", out, *arguments, "--realisations", 5000, "--workers", 2)
    with Process("sweep", *flags, cwd=folder, start_new_session=True) as process:
        try:
            process.says("0 of 10000")
            wait_for_results(folder / out)
            yield process
        finally:
            if process.popen.poll() is None:
                os.killpg(process.popen.pid, signal.SIGKILL)


POWERS = ["--vary", "users.power_dbm=-10,0", "--solver", "anytime", "--solver", "pdd"]


def interrupt(folder, out, number):
    with under_way(folder, out, *POWERS) as process:
        os.killpg(process.popen.pid, number)  # as a terminal or a job scheduler sends it
        assert process.finish() == 0
        process.says("Stopped")


def test_a_signal_that_ends_the_workers_too_is_an_interruption(folder):
    interrupt(folder, "out", signal.SIGTERM)


def test_workers_and_an_interruption_change_no_number(folder):
    interrupt(folder, "broken", signal.SIGINT)
    results = folder / "broken/results.jsonl"
    results.write_text("".join(results.read_text().splitlines(keepends=True)[:10]) + '{"v": 1, "ke')
    assert 0 < done_before(sweep(folder, "broken", *POWERS, "--realisations", 15, "--workers", 2)) < 30
    sweep(folder, "whole", *POWERS, "--realisations", 15, "--workers", 1)
    name = "rate_vs_users_power_dbm.csv"
    assert rows(folder / "whole" / name) == rows(folder / "broken" / name)


def charted(vary, names=("so",), **changes):
    config = lab_config(sim={"path_loss_db": 0}, **changes)
    plan = plans.own_plan(config, vary, names, 20, None)
    (chart,) = plan.charts(dict(map(trials.run_trial, plan.trials())))
    return chart


def test_a_changed_setting_finds_no_old_result():
    def keys(vary, **changes):
        return {
            trial.key() for trial in plans.own_plan(lab_config(**changes), vary, ["so"], 1, None).trials()
        }

    assert keys("ris.bits=1") < keys("ris.bits=1,2")
    for changes in ({"system": {"noise_dbm": -11}}, {"sim": {"seed": 1}}, {"loop": {"seed": 1}}):
        assert not keys("ris.bits=1") & keys("ris.bits=1", **changes)


@pytest.mark.parametrize(
    ("vary", "places", "scale"),
    [
        ("RIS.Bits=3,1,2,2", [1, 2, 3], "linear"),
        ("ris.elements=2,4,8,16,32", [2, 4, 8, 16, 32], "log"),
        ("users.power_dbm=.5,-1", [-1, 0.5], "linear"),
    ],
)
def test_numbers_stand_once_and_in_order(vary, places, scale):
    chart = charted(vary)
    assert [point.x for point in chart.points] == places
    assert chart.draw().axes[0].get_xscale() == scale


def test_words_keep_their_order_and_show_their_intervals():
    chart = charted("loop.solver=random,so")
    (panel,) = chart.draw().axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ["random", "so"]
    bars = {bar.get_label(): bar[2][0].get_segments()[0].ravel().tolist() for bar in panel.containers}
    assert bars == {p.series: pytest.approx([x, p.low, x, p.high]) for x, p in enumerate(chart.points)}
    assert not chart.flat


def test_grouped_elements_move_together():
    chart = charted("ris.group=[1,1],[2,4]", ris={"shape": [2, 4]}, csi={"source": "sounding"})
    single, all_as_one = (point.mean for point in chart.points)
    assert single > all_as_one + 1


def test_a_key_that_changes_nothing_says_so(folder):
    arguments = ("--vary", "sim.doppler_hz=1,100", "--realisations", 2, "--solver", "so", "--workers", 1)
    assert "sim.doppler_hz changed no rate" in sweep(folder, "out", *arguments).stderr


def test_a_failing_solver_costs_one_channel_for_all(monkeypatch):
    solve = solvers.solve

    def failing(system, channel, name, seed, **options):
        return 1 / 0 if (name, seed) == ("random", 2) else solve(system, channel, name, seed=seed, **options)

    monkeypatch.setattr(solvers, "solve", failing)
    assert [point.channels for point in charted("ris.bits=1", ["so", "random"]).points] == [19, 19]


def test_a_sweep_on_a_file_gives_the_mean_and_interval_of_its_good_frames(folder):
    csi = random_csi(frames=(4,))
    csi["G"][3] = np.nan
    np.savez(folder / "csi.npz", **csi)
    assert (
        "1 of 4 channels are left out"
        in sweep(folder, "out", "csi.npz", "--vary", "ris.bits=1", "--solver", "so").stderr
    )
    rates = [
        api.solve(csi["G"][i], csi["H"][i], config=lab_tables(), bits=1, seed=i).sum_rate for i in range(3)
    ]
    (row,) = rows(folder / "out/rate_vs_ris_bits.csv")
    assert float(row["mean"]) == pytest.approx(np.mean(rates))
    assert float(row["ci95_high"]) == pytest.approx(
        np.mean(rates) + 4.302653 * np.std(rates, ddof=1) / 3**0.5
    )


def test_a_poor_estimate_is_scored_on_the_true_channel():
    good, poor = (point.mean for point in charted("sim.error_db=-40,10").points)
    assert good > poor + 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either --paper"),
        (["--paper", "-c", "other.toml"], "its own system"),
        (["--vary", "ris.bits=1", "--vary", "ris.elements=4"], "one key"),
        (["--vary", "ris.bits=1", "--map", "G=A:antenna,element"], "Name the file"),
        (["--vary", "ris.bit=1"], "Did you mean bits"),
        (["--vary", "ris.bits=9"], "less than"),
        (["--vary", "users[7].antennas=1"], "no place"),
    ],
)
def test_a_mistake_is_explained_before_any_work(folder, arguments, cause):
    done = risctl("sweep", "--out", "out", *arguments, cwd=folder)
    assert done.returncode == 2 and cause in done.stderr and not (folder / "out").exists()


@pytest.mark.cluster
def test_a_dask_cluster_gives_the_same_numbers(folder):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        sweep(folder, "cluster", *BITS, "--scheduler", cluster.scheduler_address)
        with Client(cluster) as client:
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 5
    sweep(folder, "here", *BITS)
    assert rows(folder / "cluster/rate_vs_ris_bits.csv") == rows(folder / "here/rate_vs_ris_bits.csv")


@pytest.mark.cluster
def test_a_cluster_that_goes_away_ends_the_sweep(folder):
    from distributed import LocalCluster

    flags = ("--out", "out", "--vary", "ris.bits=1,3", "--solver", "so", "--realisations", 20_000)
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Process("sweep", *flags, "--scheduler", cluster.scheduler_address, cwd=folder) as process,
    ):
        wait_for_results(folder / "out")
        cluster.close()
        assert process.finish() == 1
        process.says("The same command then goes on")
