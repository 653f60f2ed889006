"""The real loop on one link, with a ZeroMQ responder that reads what the emulated boards have latched."""

import threading
from contextlib import contextmanager

import numpy as np
import zmq

from controller.model import ideal_states
from sim.channel import gaussian
from tests.loop.rig import rig
from tests.probing.lab import patient_tables
from tests.support import NEVER_MS, zmq_socket

FAST = {"baud": 10**7}
ELEMENTS = 16


def paths_of(receivers, seed=0, elements=ELEMENTS):
    """(receivers, 1 + elements), with the direct path first."""
    return gaussian(np.random.default_rng(seed), (receivers, 1 + elements))


def levels_db(paths, codes):
    """(…, receivers) through one-bit codes."""
    return 20 * np.log10(np.abs(paths[:, 0] + ideal_states(1)[np.asarray(codes)] @ paths[:, 1:].T))


def every_pattern(elements=ELEMENTS):
    return np.arange(2**elements)[:, None] >> np.arange(elements) & 1


def one_link(antennas=1, chains=1, **changes):
    tables = {
        "system": {"antennas": antennas, "rf_chains": chains},
        "users": [{"antennas": 1, "power_dbm": 0}],
        "ris": {"elements": ELEMENTS, "bits": 1, "group": [1, 1], **FAST},
        "switch": FAST,
        "csi": {"source": "power", "hold_ms": NEVER_MS},
    }
    tables |= {name: tables.get(name, {}) | keys for name, keys in changes.items()}
    users = tables.pop("users")
    return patient_tables(tables) | {"users": users}


@contextmanager
def searching(read, **changes):
    """`read(codes, antennas)` gives `power_db`. Yields the rig."""
    tables, done = one_link(**changes), threading.Event()

    def respond():
        while not done.is_set():
            if socket.poll(10):
                probe, latched = socket.recv_json()["probe"], lab.latched()
                power_db = np.asarray(read(np.array(latched["codes"]), latched["antennas"])).tolist()
                socket.send_json({"probe": probe, "power_db": power_db})

    with zmq_socket(zmq.REP) as socket, rig(**tables) as lab:
        socket.bind(tables["csi"]["connect"])
        (radio := threading.Thread(target=respond)).start()
        try:
            lab.daemon.start_probing()
            yield lab
        finally:
            done.set()
            radio.join()
