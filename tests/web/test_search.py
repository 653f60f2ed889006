"""A one-link search as the page, the metrics and the summary give it."""

import re
import signal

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


def test_a_silent_meter_is_named(tmp_path):
    meter = {"driver": "zeromq", "port": free_endpoint(), "timeout_ms": 50}
    with Process("run", *ANY_PORT, cwd=written(tmp_path, one_link(meters=[meter]))) as run:
        now = snapshot(url_of(run), lambda now: now["meters"] and now["meters"][0]["trouble"])
    assert now["by_power"] and not now["meters"][0]["online"]
