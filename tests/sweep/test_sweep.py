import csv
import signal

import numpy as np
import pytest

import risctl as api
from tests.support import Process, lab_tables, random_csi, risctl, write_lab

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


def test_workers_and_an_interruption_change_no_number(folder):
    arguments = [
        "--vary",
        "users.power_dbm=-10,0",
        "--realisations",
        60,
        "--solver",
        "anytime",
        "--solver",
        "pdd",
    ]
    sweep(folder, "whole", *arguments, "--workers", 2)
    with Process("sweep", "--out", "broken", *arguments, "--workers", 1, cwd=folder) as first:
        first.says("0 of 120")
        first.says("of 120")
        assert first.finish(signal.SIGINT) == 0
    with (folder / "broken/results.jsonl").open("a") as results:
        results.write('{"v": 1, "ke')  # as a kill leaves it
    assert int(sweep(folder, "broken", *arguments, "--workers", 1).stderr.split()[0]) >= 12
    name = "rate_vs_users_power_dbm.csv"
    assert rows(folder / "whole" / name) == rows(folder / "broken" / name)


def test_a_sweep_on_a_file_gives_the_mean_and_interval_of_its_good_frames(folder):
    csi = random_csi(frames=(4,))
    csi["G"][3] = np.nan
    np.savez(folder / "csi.npz", **csi)
    assert (
        "1 channel(s) are left out"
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


def test_a_poor_estimate_is_scored_on_the_true_channel(folder):
    sweep(
        folder, "out", "--vary", "sim.error_db=-40,10", "--realisations", 20, "--solver", "so", "--workers", 1
    )
    good, poor = (float(row["mean"]) for row in rows(folder / "out/rate_vs_sim_error_db.csv"))
    assert good > poor + 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either --paper"),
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
