"""The real loop, with a radio that the test plays from what the emulated boards have latched."""

import json
import time
from contextlib import contextmanager

import numpy as np
import zmq

from controller import message
from controller.frames import Estimate
from sim.bench import emulate
from tests.loop.rig import rig
from tests.support import (
    NEVER_MS,
    WAIT_S,
    Process,
    free_endpoint,
    lab_config,
    random_csi,
    write_lab,
    zmq_socket,
)

CSI = {**random_csi(), "D": random_csi(1)["H"][:5]}


class Lab:
    def __init__(self, boards, socket, records, notices):
        self.boards, self.socket, self._records, self._notices = boards, socket, records, notices
        self.answered = 0

    def says(self, text):
        self._notices.next(lambda notice: text in notice)

    def record(self):
        record = self._records.next()
        return json.loads(record) if isinstance(record, str) else record

    def latched(self):
        return {"codes": list(self.boards["ris"].latched), "antennas": list(self.boards["switch"].latched)}

    def seen(self):
        held = self.latched()
        return (CSI["D"] + CSI["G"] * 1j ** np.array(held["codes"]) @ CSI["H"])[held["antennas"]]

    def reply(self, probe, seen=None):
        self.socket.send_multipart(
            message.encode(Estimate(0, {"Y": self.seen() if seen is None else seen}), probe=probe)
        )

    def answer(self, count):
        for _ in range(count):
            request = self.socket.recv_json()
            assert request["antennas"] == self.latched()["antennas"]
            self.reply(request["probe"])
            self.answered += 1

    def answer_until_a_record(self):
        before, deadline = len(self._records.seen), time.monotonic() + WAIT_S
        while len(self._records.seen) == before:
            assert time.monotonic() < deadline, self._notices.seen
            if self.socket.poll(20):
                self.answer(1)
        return self.record()

    def answer_until_it_says(self, text):
        """No record may come first."""
        while not (said := [notice for notice in self._notices.seen if text in notice]):
            assert not self._records.seen
            if self.socket.poll(20):
                self.answer(1)
        return said[0]

    def ask(self, **request):
        self.socket.send_json({"v": 1, **request})
        return self.socket.recv_json()


def patient_tables(changes):
    tables = {
        "csi": {"source": "sounding", "connect": free_endpoint(), "hold_ms": 0, "probe_timeout_ms": NEVER_MS},
        "ris": {"group": [1, 2], "timeout_ms": NEVER_MS},
        "switch": {"timeout_ms": NEVER_MS},
        "loop": {"budget_ms": NEVER_MS},
        "publish": {"bind": free_endpoint()},
    }
    return tables | {name: tables.get(name, {}) | keys for name, keys in changes.items()}


@contextmanager
def radio_socket(tables):
    """With a `control` table it is a client of that, else it answers probes."""
    with zmq_socket(zmq.REQ if "control" in tables else zmq.REP) as socket:
        if "control" in tables:
            socket.connect(tables["control"]["bind"])
        else:
            socket.bind(tables["csi"]["connect"])
        yield socket


@contextmanager
def sounding(**changes):
    """In the test's own process, which starts much sooner."""
    tables = patient_tables(changes)
    with radio_socket(tables) as socket, rig(**tables) as bench:
        bench.daemon.start_probing()
        yield Lab(bench.bench.boards, socket, bench.records, bench.notices)


@contextmanager
def daemon(folder, *flags, before=None, **changes):
    """`before` is called with the config's path."""
    tables = patient_tables(changes)
    with emulate(lab_config(**tables)) as bench, radio_socket(tables) as socket:
        path = write_lab(folder, **bench.config.tables())
        if before:
            before(path)
        with Process("run", "-c", path, "--jsonl", *flags) as run:
            yield run, Lab(bench.boards, socket, run.out, run.err)
