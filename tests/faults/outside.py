"""A run as its subscribers see it."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import risctl
from tests.support import (
    NEVER_MS,
    WAIT_S,
    free_endpoint,
)

SAFE_CODES = [3] * 8


class Subscriber:
    """Keeps the records and states that a run publishes."""

    def __init__(self, socket):
        self.endpoint, self.records, self.states = free_endpoint(), [], []
        self._socket = socket
        socket.subscribe(b"design")
        socket.subscribe(b"state")
        socket.connect(self.endpoint)

    def until(self, done, meanwhile=lambda: None):
        deadline = time.monotonic() + WAIT_S
        while not done():
            assert time.monotonic() < deadline, f"it never came; the last state was {self.states[-1:]}"
            if self._socket.poll(5):
                topic, body = self._socket.recv_multipart()
                (self.states if topic == b"state" else self.records).append(json.loads(body))
            else:
                meanwhile()

    def state(self, wanted=lambda state: True, meanwhile=lambda: None):
        before = len(self.states)
        self.until(lambda: len(self.states) > before and wanted(self.states[-1]), meanwhile)
        return self.states[-1]

    def record(self, meanwhile=lambda: None):
        before = len(self.records)
        self.until(lambda: len(self.records) > before, meanwhile)
        return self.records[-1]

    def wait_for_boards(self):
        self.state(lambda state: all(board["online"] for board in state["boards"].values()))


def streaming(sender, heard, **changes):
    """Tables for streamed CSI, with a solver that no stall can cut short."""
    tables = {
        "csi": {"connect": sender.endpoint},
        "publish": {"bind": heard.endpoint},
        "loop": {"budget_ms": NEVER_MS},
    }
    return tables | {name: tables.get(name, {}) | keys for name, keys in changes.items()}


@contextmanager
def running(bench, sender, heard, on_record=None):
    """`risctl.run` on a thread. Yields the future of its counts."""
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        counts = pool.submit(risctl.run, bench.config.tables(), on_record=on_record, stop=stop)
        try:
            sender.wait()
            heard.wait_for_boards()
            yield counts
        finally:
            stop.set()
        counts.result()


def is_safe(state):
    return state["csi_stale"] and state["held"]["codes"] == SAFE_CODES
