import json
import signal

import pytest

from tests.meters.test_bench import one_link, written
from tests.ports import free_port
from tests.support import WAIT_S, Process, random_csi
from tests.web.rig import ANY_PORT, chromium, daemon, url_of

pytestmark = pytest.mark.browser

LINES = "document.getElementById('rate').data?.map(line => line.name)"
MARKUP = "<img src=x onerror=alert(1)><b id=injected>"


class Page:
    def __init__(self, browser):
        self.browser = browser

    def evaluate(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def until(self, expression, meanwhile=lambda: None):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.browser, WAIT_S, 0.1).until(
            lambda _: meanwhile() or self.evaluate(expression), expression
        )

    def shows(self, expression, wanted):
        self.until(f"JSON.stringify({expression}) === JSON.stringify({json.dumps(wanted)})")

    def says(self, element, words):
        self.until(f"document.getElementById('{element}').innerText.includes({json.dumps(words)})")

    def has_banners(self, *names):
        self.shows(
            "[...document.querySelectorAll('.banner')].filter(b => b.offsetHeight).map(b => b.id)", names
        )

    def errors(self):
        return [entry for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        events = [json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance")]
        return [e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"]


@pytest.fixture
def page():
    with chromium() as browser:
        yield Page(browser)


def test_the_demo_fills_the_page_from_its_own_server_alone(page):
    with Process("demo", "--solver", "so", *ANY_PORT) as process:
        url = url_of(process)
        page.browser.get(url)
        page.until("/\\d/.test(document.getElementById('figure-coherence').innerText)")
        page.shows(LINES, ["design", "expected", "on the next frame", "delivered", "random design"])
        page.has_banners("emulated")
        page.says("boards", "switch native on sim")
        page.until("document.getElementById('latency').layout?.shapes?.[0]?.x0 === 50")
        page.browser.set_window_size(420, 800)
        page.until("innerWidth <= 500 && document.documentElement.scrollWidth <= innerWidth")
        fetched = [request for request in page.requests() if not request.startswith(("data:", "chrome"))]
        assert f"{url}plotly.min.js" in fetched
        assert [request for request in fetched if not request.startswith(url)] == []
        assert page.errors() == []


def test_a_search_by_power_shows_power(page):
    with Process("demo", "--source", "power", *ANY_PORT) as process:
        page.browser.get(url_of(process))
        page.says("figures", "readings")
        page.shows(f"{LINES}[0]", "after each search")
        page.says("rate-title", "Received power")
        assert page.errors() == []


def test_one_link_shows_its_search_and_its_meter_and_no_more(page, tmp_path):
    with Process("run", *ANY_PORT, cwd=written(tmp_path, one_link())) as process:
        page.browser.get(url_of(process))
        page.says("figures", "readings")
        page.until("document.getElementById('search').data?.some(line => line.name === 'best so far')")
        page.says("boards", "meters[0] zeromq on sim")
        shown = page.evaluate("document.querySelector('main').innerText").split("Recent faults")[0]
        shown += page.evaluate("document.querySelector('header').innerText")
        for word in ("rate", "antenna", "user", "switch", "solver", "interval", "latency"):
            assert word not in shown.lower()
        assert page.errors() == []


def test_it_shows_the_state_held_then_stale_csi_then_the_end_then_a_new_run(page, tmp_path, sender):
    flags = ("--web-port", free_port())
    with daemon(tmp_path, sender, *flags, ris={"shape": [2, 4]}, loop={"stale_ms": 1000}) as (process, url):
        page.browser.get(url)
        process.says("ready")
        sender.wait()
        page.says("status", "Waiting for CSI")
        sender.send(1, random_csi())
        record = process.record()
        page.says("figures", f"{record['sum_rate']:.2f}")
        degrees = [90 * code for code in record["codes"]]
        page.shows("document.getElementById('surface').data?.[0]?.z", [degrees[:4], degrees[4:]])
        page.shows(
            "[...document.querySelectorAll('#switch title')].map(t => t.textContent)",
            [f"antenna {antenna} feeds chain {chain}" for chain, antenna in enumerate(record["antennas"])],
        )
        page.says("status", "CSI stale")
        page.has_banners("stale", "emulated")
        page.until(
            "document.getElementById('status').innerText === 'Live'", lambda: sender.send(2, random_csi(2))
        )
        assert page.errors() == []
        assert process.finish(signal.SIGINT) == 0
    page.says("status", "Daemon gone")
    page.has_banners("gone", "emulated")
    with daemon(tmp_path, sender, *flags):
        page.says("rate", "No design has been applied yet")
        page.has_banners("emulated")


def test_a_large_array_fits_and_names_its_antennas(page, tmp_path, sender):
    with daemon(tmp_path, sender, system={"antennas": 64}) as (process, url):
        page.browser.get(url)
        process.says("ready")
        sender.wait()
        sender.send(1, random_csi(antennas=64))
        page.says("feeds", ", ".join(map(str, process.record()["antennas"])))
        drawing = "document.getElementById('switch')"
        assert page.evaluate(f"{drawing}.getBBox().width <= {drawing}.parentNode.clientWidth")


def test_a_frozen_daemon_counts_as_gone(page, tmp_path, sender):
    with daemon(tmp_path, sender) as (process, url):
        page.browser.get(url)
        page.says("boards", "online")
        process.popen.send_signal(signal.SIGSTOP)
        page.says("status", "Daemon gone")


def test_text_from_a_sender_stays_text(page, tmp_path, sender):
    with daemon(tmp_path, sender) as (process, url):
        page.browser.get(url)
        process.says("ready")
        sender.wait()
        header = {"v": 1, "seq": 1, "arrays": [{"name": MARKUP, "dtype": "complex64", "shape": [1, 1]}]}
        sender.socket.send_multipart([b"csi", json.dumps(header).encode(), bytes(8)])
        page.says("faults", MARKUP[:20])
        assert page.evaluate("document.querySelectorAll('main img, #injected').length") == 0
        assert page.errors() == []


def test_a_missing_board_is_offline_and_unknown_and_its_port_stays_text(page, tmp_path, sender):
    with daemon(tmp_path, sender, ris={"port": str(tmp_path / MARKUP)}) as (_, url):
        page.browser.get(url)
        page.says("status", "Board offline")
        page.says("boards", MARKUP)
        page.says("faults", MARKUP)
        page.says("surface", "Unknown")
        assert page.evaluate("document.querySelectorAll('main img, #injected').length") == 0
        assert page.errors() == []
