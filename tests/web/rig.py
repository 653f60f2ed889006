"""A daemon with its page, and the two ways to look at it."""

import http.client
import json
import os
import re
import shutil
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from tests.support import WAIT_S, Process, write_lab

ANY_PORT = ("--web", "--web-port", "0")


def url_of(process):
    return re.search(r"http://\S+/", process.says("live page at"))[0]


def patient_lab(folder, ris=None, **tables):
    """A stall of the machine is not taken for a silent board."""
    patience = {"timeout_ms": 10_000}
    return write_lab(folder, ris=patience | (ris or {}), switch=patience, **tables)


@contextmanager
def daemon(folder, sender, *flags, **tables):
    lab = patient_lab(
        folder, csi={"connect": sender.endpoint}, publish={"bind": "tcp://127.0.0.1:*"}, **tables
    )
    with Process("run", "-c", lab, "--jsonl", *(flags or ANY_PORT)) as process:
        yield process, url_of(process)


def fetch(url, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=WAIT_S)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def snapshot(url, wanted=lambda now: True, since=0):
    deadline = time.monotonic() + WAIT_S
    while not wanted(now := json.loads(fetch(url, f"/snapshot.json?since={since}").body)):
        assert time.monotonic() < deadline, now
        time.sleep(0.02)
    return now


def chromium(width=1280, height=900):
    from selenium import webdriver

    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert program and driver, "Chromium is missing. `make test-page` installs it."
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless=new",
        f"--window-size={width},{height}",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-dev-shm-usage",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium's sandbox refuses to run as root
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, Selenium downloads nothing.
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
