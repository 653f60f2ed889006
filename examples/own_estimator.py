"""Step the boards through risctl's control socket, estimate the channel, and publish it.

For the config of `risctl init` with a `[control]` table. Put your radio's capture in `measure`.
python examples/own_estimator.py [CONTROL_ADDRESS CSI_ADDRESS]
"""

import sys

import numpy as np
import zmq
from scipy.linalg import hadamard

import risctl

ANTENNAS, CHAINS, ELEMENTS, BITS, USER_ANTENNAS = 16, 6, 32, 4, 12
control_address, csi_address = sys.argv[1:] or ["tcp://127.0.0.1:5557", "tcp://127.0.0.1:5555"]
control = zmq.Context().socket(zmq.REQ)
control.connect(control_address)
pretend = 7e-7 * np.random.default_rng(0).normal(size=(1 + ELEMENTS, ANTENNAS, USER_ANTENNAS, 2)) @ [1, 1j]
replies = []


def ask(**request):
    control.send_json({"v": 1, **request})
    replies.append(control.recv_json())
    if not replies[-1]["ok"]:
        sys.exit(replies[-1]["error"])


def measure(signs, antennas):
    """The (chains, user antennas) channel through what the boards now hold."""
    return pretend[0, antennas] + np.tensordot(signs, pretend[1:, antennas], 1)


# The first column is all ones. It stands for the direct path, which no pattern changes.
patterns = hadamard(2 ** ELEMENTS.bit_length())[:, : 1 + ELEMENTS]
paths = np.zeros((1 + ELEMENTS, ANTENNAS, USER_ANTENNAS), complex)
for first in range(0, ANTENNAS, CHAINS):
    antennas = [(first + chain) % ANTENNAS for chain in range(CHAINS)]
    seen = []
    for signs in patterns[:, 1:]:
        ask(set={"codes": np.where(signs > 0, 0, 2 ** (BITS - 1)).tolist(), "antennas": antennas})
        seen.append(measure(signs, antennas))
    paths[:, antennas] = np.tensordot(patterns.T, seen, 1) / len(patterns)
ask(release=True)
if any(reply["interrupted"] for reply in replies[1:]):  # each speaks of the pattern before it
    sys.exit("A pattern left the boards before it was measured. See risctl's log, and run this again.")

with risctl.Publisher(csi_address) as publisher:
    publisher.wait()
    publisher.send(D=paths[0], C=paths[1:])
