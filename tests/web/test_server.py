import signal
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

from risctl.cli.options import web_address
from risctl.service.address import Address
from risctl.web.server import listen, serve_page
from tests.support import Process, random_csi, risctl
from tests.web.rig import ANY_PORT, daemon, fetch, patient_lab, snapshot, url_of


@pytest.fixture(scope="module")
def url():
    with (
        listen(Address.parse("--web-port", "0")) as listener,
        serve_page(listener, lambda since: {"since": since}) as url,
    ):
        yield url


@pytest.mark.parametrize(
    ("path", "kind"),
    [("/", "text/html"), ("/page.js", "text/javascript"), ("/plotly.min.js", "text/javascript")],
)
def test_files_come_with_their_type_and_a_policy(url, path, kind):
    response = fetch(url, path)
    assert (response.status, response.headers.get_content_type()) == (200, kind)
    assert "default-src 'none'; script-src 'self';" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/server.py", "/../server.py", "/..%2fserver.py", "/static/page.js"])
def test_only_the_pages_own_files_are_served(url, path):
    assert fetch(url, path).status == 404


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "OPTIONS"])
def test_it_is_read_only(url, method):
    assert fetch(url, "/snapshot.json", method).status == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9000", 200), ("[::1]:80", 200), ("[::1]", 200), ("a.test", 403), ("127.0.0.1.a.test", 403)],
)
def test_a_foreign_host_header_is_refused(url, host, status):
    assert fetch(url, "/snapshot.json", Host=host).status == status


def test_a_bad_since_means_from_the_start(url):
    assert snapshot(url, since="soon") == {"since": 0}


def test_either_flag_asks_for_the_page():
    assert [web_address(False, None), web_address(True, None), web_address(False, "0")] == [None, "8050", "0"]


def test_a_bad_or_taken_port_is_explained_and_leaves_no_recording(url, tmp_path):
    bad = risctl("demo", "--web-port", "http")
    assert bad.returncode == 2 and "--web-port is 'http'" in bad.stderr
    port, recording = urlsplit(url).port, tmp_path / "run.rec"
    taken = risctl("demo", "--solver", "so", "--web-port", port, "--record", recording)
    assert taken.returncode == 1 and f"listens on port {port}" in taken.stderr
    assert not recording.exists()


def test_a_stalled_browser_holds_up_neither_frames_nor_the_exit(tmp_path, sender):
    with daemon(tmp_path, sender) as (process, url), socket.socket() as stalled:
        stalled.connect(("127.0.0.1", urlsplit(url).port))
        stalled.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 8)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        process.says("ready")
        sender.wait()
        sender.send(1, random_csi())
        record = process.record()
        snapshot(url, lambda now: now["trace"] and now["latency"] and now["rate"])
        now = snapshot(url)  # the first may have been read while the record was being taken in
        assert now["held"] == {"codes": record["codes"], "antennas": record["antennas"]}
        assert now["rate"]["last"] == record["sum_rate"]
        assert now["latency"]["last"]["total"] == record["latency_ms"]
        assert now["emulated"] and now["delivered"] is None
        assert process.finish(signal.SIGINT) == 0


def test_replay_serves_the_page(tmp_path):
    np.savez(tmp_path / "csi.npz", **random_csi(frames=(3,)))
    flags = ("-c", patient_lab(tmp_path), "--loop", "--realtime", *ANY_PORT)
    with Process("replay", tmp_path / "csi.npz", *flags) as process:
        now = snapshot(url_of(process), lambda now: now["counts"]["applied"] > 3)
        assert [board["name"] for board in now["boards"] if board["online"]] == ["ris", "switch"]
