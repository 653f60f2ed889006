import base64
import csv
import random
import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

from controller.errors import InputError
from controller.events.histogram import Histogram
from controller.recording import Recording, layout
from risctl.report.series import MAX_SLICES, Timeline
from risctl.report.summary import Summary
from risctl.report.writing import write_report
from tests.support import ROOT, lab_tables, risctl

START_NS = 1_700_000_000 * 10**9


def record(status="applied", **fields):
    return layout.RECORD, {"status": status, "solver": "so", **fields}


def reading(level_db, reason):
    return layout.READING, {"reason": reason, "power_db": [level_db]}


def fault(kind, message, level=30):
    return layout.FAULT, {"kind": kind, "message": message, "level": level}


def recorded(path, entries=(), lost=0, complete=True, **changes):
    """One entry a second."""
    start = layout.START, {"config": lab_tables(**changes), "versions": {"risctl": "0.0.7"}}
    everything = [start, *entries] + [(layout.END, {})] * complete
    chunks = (layout.entry(kind, START_NS + i * 10**9, fields) for i, (kind, fields) in enumerate(everything))
    path.write_bytes(layout.preamble(lost) + b"".join(chunks))
    return path


class Report:
    def __init__(self, *paths, folder=None):
        out, table = paths[0].with_name("out.html"), paths[0].with_name("out.csv")
        write_report(paths, out, table, folder)
        self.html = out.read_text(encoding="utf-8")
        self.records = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
        rows = [
            [unescape(cell) for cell in re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row)]
            for row in re.findall(r"<tr.*?</tr>", self.html, re.DOTALL)
        ]
        self.rows = {row[0]: row[1:] for row in rows}
        self.differing = set(re.findall(r'class="differs"><th scope="row">(.*?)<', self.html))
        self.figures = {
            title: ElementTree.fromstring(base64.b64decode(data))
            for title, data in re.findall(r'alt="(.*?)" src="data:image/svg\+xml;base64,(.*?)"', self.html)
        }

    def labels(self, title):
        return [text.text.strip() for text in self.figures[title].findall(".//{*}text")]


def test_figures_match_known_records(tmp_path):
    entries = [
        record(sum_rate=10, latency_ms=2, relay_operations=2),
        record("unverified", sum_rate=20, latency_ms=4, relay_operations=1),
        record(sum_rate=30, latency_ms=80, late=True),
        record("failed", sum_rate=900, latency_ms=500, late=True),
        record("from the future", sum_rate=900),
        fault("reboot", "ris rebooted"),
        fault("reboot", "ris rebooted again"),
        fault("connected", "ris connected", level=20),
        (layout.STATE, {"relay_operations": 5, "dropped": 1200}),
    ]
    report = Report(recorded(tmp_path / "a.risrec", entries))
    expected = {
        "Frames dropped": ["1,200"],
        "Frames rejected": ["–"],
        "Mean rate, bit/s/Hz": ["20.00"],
        "Highest rate, bit/s/Hz": ["30.00"],
        "Latency, ms: median / 99% / worst": ["4.00 / 80.00 / 80.00"],
        "Interval, ms": ["50"],
        "Confirmed in time": ["2 (40%)"],
        "Confirmed late": ["1 (20%)"],
        "Not confirmed": ["2 (40%)"],
        "Most misses in a row": ["3"],
        "failed": ["1 (20%)"],
        "Faults": ["2"],
        "reboot": ["2", "6.00 s", "7.00 s", "ris rebooted"],
        "7.00 s": ["2023-11-14 22:13:27.000", "reboot", "ris rebooted again"],
        "Relay operations": ["5"],
        "For designs": ["3"],
        "users[1].power_dbm": ["3.0"],
        "risctl": ["0.0.7"],
    }
    assert {name: report.rows[name] for name in expected} == expected
    assert len(report.figures) == 6
    assert 'class="notice' not in report.html
    assert [row["in_force"] for row in report.records] == ["True"] * 3 + ["False"] * 2
    assert [report.records[2][key] for key in ("recording", "time_s", "sum_rate")] == [
        "a.risrec",
        "3.0",
        "30",
    ]


def test_recordings_of_one_name_stand_side_by_side(tmp_path):
    (tmp_path / "other").mkdir()
    first = recorded(tmp_path / "a", [record(sum_rate=7)], loop={"interval_ms": 50})
    second = recorded(tmp_path / "other/a", [record(power_db=-41.5, emulated=True)], ris={"bits": 1})
    report = Report(first, second)
    assert report.rows["Mean rate, bit/s/Hz"] == ["7.00", "–"]
    assert report.rows["Mean power, dB"] == ["–", "-41.50"]
    assert report.differing == {"ris.bits"}
    assert f"Emulated boards</b> in {second}." in report.html
    assert [(row["recording"], row["power_db"]) for row in report.records] == [
        (str(first), ""),
        (str(second), "-41.5"),
    ]


@pytest.mark.parametrize(
    ("entries", "notice"),
    [([], "holds no records"), ([record("failed", sum_rate=9), record("error")], "none counts as achieved")],
)
def test_a_run_that_achieved_nothing_says_so(tmp_path, entries, notice):
    report = Report(recorded(tmp_path / "a", entries, lost=12, complete=False))
    assert report.rows["Mean rate, bit/s/Hz"] == ["–"]
    for words in (notice, "was cut short", "lacks 12 events"):
        assert words in report.html


def headings(report):
    return re.findall("<h2>(.*?)</h2>", report.html)


def test_a_search_stands_beside_random_patterns_and_one_link_has_no_empty_section(tmp_path):
    first = [reading(-60, "check"), reading(-50, "random"), reading(-40, "power")]
    second = [reading(-47, "hold"), reading(-70, "random"), reading(-45, "power")]
    entries = [*first, record(power_db=-40, gain_db=12), *second, record(power_db=-45, gain_db=25)]
    report = Report(recorded(tmp_path / "a", entries, system={"antennas": 1, "rf_chains": 1}))
    assert [float(row["random_db"]) for row in report.records] == [-52, -70]
    assert report.rows["Mean gain over random, dB"] == ["18.50"]
    assert report.rows["Readings"] == ["6"] and "Frames dropped" not in report.rows
    assert headings(report) == ["Power", "Readings", "Faults", "Config", "Versions"]
    assert list(report.figures) == [
        *("The last search", "Power over time", "Distribution of the power"),
        *("Readings over time", "Distribution of the readings"),
    ]


def test_a_goal_is_followed_beside_a_recording_from_before_goals(tmp_path):
    readings = [(layout.READING, {"reason": "power", "power_db": [-40, weak]}) for weak in (-50, -70)]
    found = record(power_db=-40, powers_db=[-40, -70], score_db=30, gain_db=None, held_out_db=1.5)
    new = recorded(tmp_path / "a", [*readings, found], goal={"strong": [0], "weak": [1], "later": 1})
    report = Report(new, recorded(tmp_path / "b", [record(power_db=-41.5, probes=9)]))
    assert report.rows["Goal"] == ["receiver 0 strong; receiver 1 weak", "receiver 0 strong"]
    assert report.rows["Mean score, dB"] == ["30.00", "-41.50"]
    assert report.rows["Mean power at receiver 1, dB"] == ["-70.00", "–"]
    assert report.rows["Mean model error, dB"] == ["1.50", "–"]
    assert report.rows["Mean reading, dB"] == ["20.00", "–"]
    assert "Score, dB" in report.labels("The last search")
    columns = ("score_db", "gain_db", "held_out_db", "powers_db_0", "powers_db_1")
    assert [[row[name] for name in columns] for row in report.records] == [
        ["30", "", "1.5", "-40", "-70"],
        ["-41.5", "", "", "-41.5", ""],
    ]


def test_a_damaged_goal_is_named(tmp_path):
    with pytest.raises(InputError, match=r"\[goal\] in .* makes no sense"):
        Report(recorded(tmp_path / "a", goal={"weak": "all"}))


def test_a_soundings_measured_rate_stands_beside_its_prediction(tmp_path):
    entries = [
        record(sum_rate=10, sounding={"probes": 17, "measured_rate": 9.25}),
        record(sum_rate=20, sounding={"probes": 17, "measured_rate": None}),
    ]
    report = Report(recorded(tmp_path / "a", entries))
    assert report.rows["Mean measured rate, bit/s/Hz"] == ["9.25"]
    assert report.rows["Mean shortfall, bit/s/Hz"] == ["0.75"]
    assert [(row["sum_rate"], row["measured_rate"]) for row in report.records] == [("10", "9.25"), ("20", "")]
    assert list(report.records[0]).index("error") == 18  # a script may count columns


def test_a_scripts_readings_make_a_report(tmp_path):
    entries = [reading(-40, "script"), reading(-44, "script"), reading(None, "<script>")]
    report = Report(recorded(tmp_path / "a", entries, system={"antennas": 1, "rf_chains": 1}))
    assert report.rows["Mean reading, dB"] == ["-42.00"]
    assert headings(report) == ["Readings", "Faults", "Config", "Versions"]
    assert 'class="notice' not in report.html and "<script" not in report.html


def test_text_stays_text(tmp_path):
    markup, name = "<script>alert(1)</script>", "=$x^^2$ & 表面"
    entries = [record(sum_rate=1, solver="@SUM(1)"), record(markup), fault(markup, markup)]
    report = Report(recorded(tmp_path / name, entries, ris={"port": markup, markup: 1}))
    assert not re.search("<script|https?:", report.html)
    assert report.rows["ris.port"] == [markup]
    assert name in report.labels("Rate over time")
    assert (report.records[0]["recording"], report.records[0]["solver"]) == (f"'{name}", "'@SUM(1)")


def test_a_long_run_stays_small_and_keeps_its_outlier(tmp_path):
    entries = [record(sum_rate=40, latency_ms=5), fault("board", "no answer")] * 6000
    entries[7000] = record(sum_rate=0, latency_ms=900, late=True)
    report = Report(recorded(tmp_path / "a", entries))
    assert len(report.html) < 500_000
    assert report.rows["Latency, ms: median / 99% / worst"] == ["5.00 / 5.00 / 900.00"]
    assert report.rows["Confirmed in time"] == ["5,999 (>99.9%)"]
    assert "5,950 more are not listed" in report.html
    assert "500" in report.labels("Latency over time")
    assert "10" in report.labels("Rate over time")


def test_the_count_of_relay_operations_never_falls(tmp_path):
    """A state has its own time, which can be before that of the record ahead of it."""
    path = recorded(tmp_path / "a", [record(relay_operations=2)], complete=False)
    with path.open("ab") as file:
        file.write(layout.entry(layout.STATE, START_NS + 10**8, {"relay_operations": 5}))
    with Recording(path) as recording:
        counts = [piece.high for piece in Summary("a", recording).relay_count.slices()]
    assert counts == sorted(counts) and counts[-1] == 5


def test_series_agree_with_keeping_every_value():
    rng, timeline, distribution = random.Random(0), Timeline(), Histogram()
    values = [rng.lognormvariate(1, 2) for _ in range(20_000)]
    for value in values:
        timeline.add(rng.uniform(-10, 3e5), value)
        distribution.add(value)
    whole = timeline.whole()
    assert MAX_SLICES / 2 <= len(timeline.slices()) <= MAX_SLICES
    assert (whole.count, whole.low, whole.high) == (len(values), min(values), max(values))
    assert whole.mean == pytest.approx(np.mean(values))
    for percent in (50, 99, 100):
        exact = np.percentile(values, percent, method="inverted_cdf")
        assert exact <= distribution.percentile(percent) <= 1.01 * exact


@pytest.mark.parametrize(
    ("given", "out", "table", "cause"),
    [
        ("a", "a", None, "never replaced"),
        ("a", "old.html", "a", "never replaced"),
        ("a", "lab.toml", None, "wrong ending"),
        ("a", "nowhere/new.html", None, "no folder"),
        ("a", ".", None, "not a file"),
        ("absent", "old.html", None, "cannot read"),
        ("old.html", "new.html", None, "not a risctl recording"),
    ],
)
def test_bad_input_changes_nothing(tmp_path, given, out, table, cause):
    recorded(tmp_path / "a")
    (tmp_path / "old.html").write_text("an earlier report")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=cause):
        write_report([tmp_path / given], tmp_path / out, table and tmp_path / table)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_command_reports_on_a_stored_recording(tmp_path):
    done = risctl("report", ROOT / "tests/recording/version1.risrec", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert "<h1>version1.risrec</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")
