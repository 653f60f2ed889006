"""A moving channel, from the daemon's outputs through its recording to the report."""

import re
import signal

import numpy as np
import pytest

from controller.recording import Recording
from controller.recording.export import export
from tests.events.test_ageing import fading, lab
from tests.report.test_report import Report
from tests.support import rate_of, risctl
from tests.web.rig import ANY_PORT, daemon, fetch, patient_lab, snapshot

FRAMES = 80


def frames_at(doppler_hz):
    channel = fading(lab(doppler_hz, doppler_hz))
    return [channel.estimate(0.05 * index) for index in range(FRAMES)]


def test_the_terminal_and_the_report_agree_with_the_formula_and_warn(tmp_path):
    frames, config = frames_at(5), patient_lab(tmp_path, {"elements": 32})
    np.savez(tmp_path / "csi.npz", **{name: np.stack([frame[name] for frame in frames]) for name in "GHD"})
    done = risctl("replay", tmp_path / "csi.npz", "-c", config, "--record", tmp_path / "run.risrec")
    with Recording(tmp_path / "run.risrec") as recording:
        rates = [rate_of(record, csi) for record, csi in zip(recording.records(), frames[1:], strict=False)]
    report, mean = Report(tmp_path / "run.risrec"), f"{np.mean(rates):.2f}"
    assert re.search(rf"on the next frame +{mean} .*\ncoherence time +under one interval", done.stdout)
    assert done.stderr.count("too fast for this loop") == report.html.count("too fast for this loop") == 1
    assert report.rows["Mean rate on the next frame, bit/s/Hz"] == [mean]
    assert report.rows["Coherence time, at the end"] == ["under one interval (50 ms)"]
    assert [float(row["next_rate"]) for row in report.records[:-1]] == pytest.approx(rates)
    assert "expected" not in done.stdout and "expected_rate" not in report.records[0]


def test_the_expected_rate_reaches_every_output(tmp_path, sender):
    flags = ("--metrics", "0", "--record", tmp_path / "run.risrec", *ANY_PORT)
    with daemon(tmp_path, sender, *flags, ris={"elements": 32}, loop={"predict": True}) as (process, url):
        metrics_url = re.search(r"metrics at (\S+)", "".join(process.err.seen))[1]
        sender.wait()
        for seq, csi in enumerate(frames_at(1)):
            sender.send(seq, csi)
            process.record()
        now = snapshot(url, lambda now: now["coherence"])
        metrics = fetch(metrics_url, "/metrics").body.decode()
        assert process.finish(signal.SIGINT) == 0
    gauges = {name: float(value) for name, value in re.findall(r"^risctl_(\S+) (\S+)", metrics, re.MULTILINE)}
    assert any(name.startswith("coherence_seconds{") for name in gauges) and "too_slow" in gauges
    assert min(now["expected"]["mean"], now["next"]["mean"]) > now["random"]["mean"]
    with Recording(tmp_path / "run.risrec") as recording:
        export(recording, tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as arrays:
        expected = arrays["expected_rate"]
    assert gauges["expected_rate"] in expected and now["expected"]["last"] in expected
    report, mean = Report(tmp_path / "run.risrec"), f"{expected.mean():.2f}"
    assert re.search(f"expected rate +{mean} ", "".join(process.err.seen))
    assert report.rows["Mean expected rate, bit/s/Hz"] == [mean]
    assert [float(row["expected_rate"]) for row in report.records] == expected.tolist()
    assert gauges["next_rate"] in [pytest.approx(float(row["next_rate"])) for row in report.records[:-1]]
