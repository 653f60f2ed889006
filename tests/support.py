"""Small labs, real processes and real sockets for the tests."""

import copy
import json
import queue
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tomli_w
import zmq

from controller import message
from controller.config import parse_config
from controller.config.boards import BoardTable
from controller.frames import Estimate
from tests.ports import free_port

ROOT = Path(__file__).parents[1]
RISCTL = [sys.executable, "-m", "risctl"]
WAIT_S = 60
NEVER_MS = 2000 * WAIT_S  # for every time-out that a test is not about, so that no stall can trip it
USUAL_TIMEOUT = {"timeout_ms": BoardTable().timeout_ms}  # for tests in which a board falls silent
SMALL_LAB = {
    "system": {"antennas": 5, "rf_chains": 2, "noise_dbm": -10.0},
    "users": [{"antennas": 2, "streams": 1, "power_dbm": 0.0}, {"antennas": 1, "power_dbm": 3.0}],
    "ris": {"elements": 8, "bits": 2, "port": "sim", "timeout_ms": NEVER_MS},
    "switch": {"port": "sim", "timeout_ms": NEVER_MS},
    "loop": {"solver": "so"},
}


def lab_tables(**changes):
    """The small lab, with keys of its tables replaced: lab_tables(ris={"bits": 1})."""
    tables = copy.deepcopy(SMALL_LAB)
    for name, keys in changes.items():
        tables[name] = {**tables.get(name, {}), **keys} if isinstance(keys, dict) else keys
    return tables


def lab_config(**changes):
    return parse_config(lab_tables(**changes))


def write_lab(folder, name="lab.toml", **changes):
    path = folder / name
    path.write_text(tomli_w.dumps(lab_tables(**changes)))
    return path


def random_csi(seed=0, frames=(), antennas=5, elements=8, users=3):
    rng = np.random.default_rng(seed)
    shapes = {"G": (*frames, antennas, elements), "H": (*frames, elements, users)}
    return {name: rng.normal(size=shape) + 1j * rng.normal(size=shape) for name, shape in shapes.items()}


def rate_of(record, csi, bits=2, noise_dbm=-10.0, states=None):
    """The design's formula, written out apart from the code under test."""
    from scipy.linalg import block_diag

    table = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits) if states is None else states
    phases = table[record["codes"]]
    channel = csi.get("D", 0) + csi["G"] @ np.diag(phases) @ csi["H"]
    precoder = block_diag(*(np.array(p["re"]) + 1j * np.array(p["im"]) for p in record["precoders"]))
    heard = channel[record["antennas"]] @ precoder
    covariance = np.eye(len(heard)) + heard @ heard.conj().T / 10 ** (noise_dbm / 10)
    return np.log2(np.linalg.det(covariance).real)


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def risctl(*arguments, cwd=None):
    command = [*RISCTL, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=240)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def records_of(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def wait_until(done):
    """For a change that no event announces."""
    deadline = time.monotonic() + WAIT_S
    while not done():
        assert time.monotonic() < deadline, "it never came"
        time.sleep(0.005)


class Inbox:
    """Things that arrive on another thread, and a way to wait for one."""

    def __init__(self):
        self.seen = []
        self._queue = queue.Queue()

    def __call__(self, item):
        self.seen.append(item)
        self._queue.put(item)

    def next(self, wanted=lambda item: True):
        deadline = time.monotonic() + WAIT_S
        while True:
            try:
                item = self._queue.get(timeout=max(0, deadline - time.monotonic()))
            except queue.Empty:
                raise AssertionError(f"it never came; the last were {self.seen[-5:]}") from None
            if wanted(item):
                return item


class Process:
    """A risctl command in the background."""

    def __init__(self, *arguments, **popen):
        self.popen = subprocess.Popen(
            [*RISCTL, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **popen,
        )
        self.out, self.err = Inbox(), Inbox()
        self._readers = [
            threading.Thread(target=lambda pipe=pipe, inbox=inbox: list(map(inbox, pipe)), daemon=True)
            for pipe, inbox in ((self.popen.stdout, self.out), (self.popen.stderr, self.err))
        ]
        for reader in self._readers:
            reader.start()

    def says(self, text):
        return self.err.next(lambda line: text in line)

    def record(self, wanted=lambda record: True):
        return json.loads(self.out.next(lambda line: wanted(json.loads(line))))

    def finish(self, signal=None):
        if signal:
            self.popen.send_signal(signal)
        status = self.popen.wait(WAIT_S)
        for reader in self._readers:
            reader.join(WAIT_S)
        assert "Traceback" not in "".join(self.err.seen), "".join(self.err.seen)
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.kill()
        self.finish()
        self.popen.stdout.close()
        self.popen.stderr.close()


@contextmanager
def zmq_socket(kind):
    with zmq.Context.instance().socket(kind) as opened:
        opened.setsockopt(zmq.LINGER, 0)
        opened.setsockopt(zmq.RCVTIMEO, WAIT_S * 1000)
        yield opened


class Sender:
    def __init__(self, socket):
        self.socket = socket
        self.endpoint = free_endpoint()
        socket.bind(self.endpoint)

    def wait(self):
        while self.socket.recv()[0] != 1:  # 0 is a subscriber leaving
            pass

    def send(self, seq, csi, **header):
        self.socket.send_multipart(message.encode(Estimate(seq, csi, **header)))
