"""Distributions, confidence intervals, and figures as files."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from controller.errors import InputError
from controller.frames import Estimate
from controller.recording import layout
from risctl.confidence import mean_of
from risctl.measuring.comparison import gain
from risctl.report import series
from risctl.report.series import Sample
from risctl.report.writing import write_report
from tests.report.test_report import START_NS, Report, record, recorded
from tests.support import ROOT, lab_config, risctl

TRIALS = 1500


def correlated(rng, count, rho):
    """(TRIALS, count) values of mean 0 and variance 1, whose neighbours correlate by `rho`."""
    noise = rng.normal(size=(TRIALS, count))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


def coverage(means):
    return np.mean([abs(mean.value) < mean.margin for mean in means])


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    ("count", "rho", "noise", "least"),
    [(2, 0, 0, 0.93), (200, 0, 0, 0.93), (200, 0.9, 0, 0.91), (200, 0.95, 2, 0.9), (2000, 0.98, 2, 0.91)],
)
def test_an_interval_holds_the_true_mean_of_a_time_series(count, rho, noise, least):
    rng = np.random.default_rng(0)
    runs = correlated(rng, count, rho) + noise * rng.normal(size=(TRIALS, count))
    means = [mean_of(run) for run in runs]
    assert least < coverage(means) < 0.97
    assert least < coverage(a.less(b) for a, b in pairwise(means)) < 0.995


def test_a_run_too_short_for_its_correlation_is_marked():
    rng = np.random.default_rng(0)
    slow, fast = (np.mean([mean_of(run).rough for run in correlated(rng, 200, rho)]) for rho in (0.995, 0.5))
    assert slow > 0.8 and fast < 0.05


def test_a_gain_allows_for_a_room_that_changes_over_many_rounds():
    rng = np.random.default_rng(0)
    gains = [gain(6 + 0.5 * run, np.zeros(30)) for run in correlated(rng, 30, 0.8)]
    assert np.mean([abs(found.db - 6) < found.margin_db for found in gains]) > 0.88


def test_a_sample_agrees_with_keeping_every_value():
    values, sample = correlated(np.random.default_rng(0), 4001, 0.9)[0] - 60, Sample()
    for value in values:
        sample.add(value)
    assert all(share == np.mean(values <= value) for value, share in sample.cumulative())
    assert 0 <= sample.percentile(5) - np.percentile(values, 5, method="inverted_cdf") < 0.04
    assert sample.mean()[:2] == pytest.approx(mean_of(values)[:2], rel=0.1)


def served(path, rates, channel_seed=0):
    """A run with these rates, by frame number. Runs of one `channel_seed` have the same frames."""
    shapes = lab_config().build_system().shapes
    with recorded(path, complete=False).open("ab") as file:
        for seq, rate in rates.items():
            rng, t_ns = np.random.default_rng([channel_seed, seq]), START_NS + seq * 10**8
            estimate = Estimate(seq, {name: rng.normal(size=shapes[name]) + 0j for name in "GH"})
            file.write(layout.csi_entry(estimate, t_ns, seq, seq / 10, seq / 10))
            file.write(layout.entry(layout.RECORD, t_ns, {"status": "applied", "sum_rate": rate}))
    return path


def test_runs_are_paired_on_the_frames_that_both_served(tmp_path):
    rates = dict(enumerate(np.random.default_rng(0).normal(30, 3, 60).tolist()))
    better = {seq: rate + 0.25 for seq, rate in rates.items() if rate > 28}  # it dropped the worst frames
    runs = [served(tmp_path / "a", rates), served(tmp_path / "b", better), served(tmp_path / "c", better, 1)]
    report = Report(*runs, folder=tmp_path / "new/figures")
    _, paired, unpaired = report.rows["Rate, less that of a"]
    assert paired == f"+0.25 ± 0.00, on {len(better)} shared frames" and unpaired.endswith(", unpaired")
    _, b, c = rows_of(tmp_path / "new/figures/sum_rate-difference.csv")
    assert (b["recording"], b["series"], float(b["low"])) == ("b", "paired", pytest.approx(0.25))
    assert float(c["y"]) == pytest.approx(np.mean([*better.values()]) - np.mean([*rates.values()]))
    steps = [
        row for row in rows_of(tmp_path / "new/figures/sum_rate-distribution.csv") if row["recording"] == "a"
    ]
    assert [float(row["x"]) for row in steps[1:]] == sorted(rates.values())
    assert [float(row["y"]) for row in steps] == [count / 60 for count in range(61)]
    assert len(list((tmp_path / "new/figures").iterdir())) == 3 * len(report.figures)
    pdf = (tmp_path / "new/figures/sum_rate-distribution.pdf").read_bytes()
    assert b"/CIDFontType2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


def test_long_runs_keep_the_same_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_FRAMES", 20)
    longer = served(tmp_path / "a", {seq: seq % 7 for seq in range(150)})
    shorter = served(tmp_path / "b", {seq: seq % 7 + 1 for seq in range(70)})
    cell = Report(longer, shorter).rows["Rate, less that of a"][1]
    assert cell.startswith("+1.00 ± 0.00") and int(cell.split()[-3]) <= 20


def test_scores_are_compared_only_for_one_goal(tmp_path):
    def searches(name, level_db, **changes):
        failed = record("failed", power_db=0)
        return recorded(
            tmp_path / name, [failed, *(record(power_db=level_db + k) for k in (-1, 1))], **changes
        )

    report = Report(searches("a", -60), searches("b", -50), searches("c", 9, goal={"weak": [0]}))
    assert report.rows["Mean score, with its 95% interval"][0] == "-60.00 ± 12.71 or more"  # Student's t
    assert report.rows["Score, less that of a"] == ["–", "+10.00 ± 6.08 or more, unpaired", "–"]


@pytest.mark.parametrize(
    ("folder", "table", "cause"),
    [("a", None, "cannot make the folder"), (".", "sum_rate-over-time.csv", "a figure's numbers")],
)
def test_figures_replace_nothing_else(tmp_path, folder, table, cause):
    path = recorded(tmp_path / "a", [record(sum_rate=1)])
    with pytest.raises(InputError, match=cause):
        write_report([path], tmp_path / "r.html", table and tmp_path / table, tmp_path / folder)
    assert list(tmp_path.iterdir()) == [path]


def test_a_found_pattern_is_measured_at_its_own_antenna(tmp_path):
    (tmp_path / "lab.toml").write_bytes((ROOT / "risctl/benches/vna.toml").read_bytes())
    recorded(tmp_path / "found.risrec", [record(codes=[1] * 256, antennas=[2])])
    (tmp_path / "bare.txt").write_text("1")
    (tmp_path / "other.json").write_text('{"codes": [0], "antennas": [3]}')
    both = ("measure", "--repeat", 2, "--compare", "found.risrec", "--compare")
    refused = risctl(*both, "other.json", cwd=tmp_path)
    assert refused.returncode == 2 and "different antennas" in refused.stderr
    assert risctl(*both, "bare.txt", cwd=tmp_path).returncode == 0
    assert {row["antennas_0"] for row in rows_of(tmp_path / "compare-1.csv")} == {"2"}
