"""A one-link search as the page, the metrics and the summary give it."""

import csv
import re
import signal

from controller.recording import Recording
from controller.recording.export import export
from tests.meters.test_bench import one_link, written
from tests.support import Process, free_endpoint
from tests.web.rig import ANY_PORT, fetch, snapshot, url_of


def test_a_search_is_shown_reading_by_reading(tmp_path):
    lab = written(tmp_path, one_link(csi={"probes": 48}))
    with Process("run", "--metrics", "0", *ANY_PORT, cwd=lab) as run:
        now = snapshot(url_of(run), lambda now: now["power"])
        metrics_url = re.search(r"metrics at (\S+)", "".join(run.err.seen))[1]
        metrics = fetch(metrics_url, "/metrics").body.decode()
        assert run.finish(signal.SIGINT) == 0
    points = now["search"]["points"]
    assert [point["n"] for point in points] == list(range(1, len(points) + 1)) and len(points) > 24
    assert points[-1]["best"] == max(point["db"] for point in points)
    assert [(meter["name"], meter["online"]) for meter in now["meters"]] == [("meters[0]", True)]
    assert now["setup"]["one_link"] and now["counted"] == "searches"
    assert 'risctl_meter_online{meter="meters[0]"} 1.0' in metrics
    assert float(re.search(r"^risctl_readings_total (\S+)", metrics, re.MULTILINE)[1]) >= len(points)
    assert 'risctl_power_db{receiver="0"} -' in metrics
    said = "".join(run.out.seen)
    assert re.search(r"searches +1 applied", said) and not re.search("frames|solver time|interval", said)


def test_the_page_the_metrics_the_summary_and_the_export_follow_the_goal(tmp_path):
    lab = written(tmp_path, one_link(csi={"probes": 48}, goal={"weak": [0]}))
    with Process("run", "--metrics", "0", "--record", "r", *ANY_PORT, cwd=lab) as run:
        now = snapshot(url_of(run), lambda now: now["power"])
        metrics_url = re.search(r"metrics at (\S+)", "".join(run.err.seen))[1]
        metrics = fetch(metrics_url, "/metrics").body.decode()
        assert run.finish(signal.SIGINT) == 0
    assert now["setup"]["goal"] == "receiver 0 weak"
    assert all(point["db"] > 0 for point in now["search"]["points"])
    gauges = {name: float(value) for name, value in re.findall(r"^risctl_(\S+) (\S+)", metrics, re.MULTILINE)}
    assert gauges["score_db"] > 0 and gauges["search_score_db"] == now["power"]["score_db"]
    assert now["power"]["score_db"] == -now["power"]["powers_db"][0] and now["power"]["gain_db"] > 3
    assert re.search(r"goal +receiver 0 weak\s+score +-?\d", "".join(run.out.seen))
    with Recording(lab / "r") as recording:
        export(recording, lab / "r.csv")
    first, *_ = csv.DictReader((lab / "r.csv").read_text().splitlines())
    assert float(first["score_db"]) == now["power"]["score_db"]
    assert [float(first["powers_db_0"])] == now["power"]["powers_db"]


def test_a_silent_meter_is_named(tmp_path):
    meter = {"driver": "zeromq", "port": free_endpoint(), "timeout_ms": 50}
    with Process("run", *ANY_PORT, cwd=written(tmp_path, one_link(meters=[meter]))) as run:
        now = snapshot(url_of(run), lambda now: now["meters"] and now["meters"][0]["trouble"])
    assert now["by_power"] and not now["meters"][0]["online"]
