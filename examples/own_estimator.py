"""Step the boards through risctl's control socket, estimate the cascade, and publish it.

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
pretend_cascade = (
    7e-7 * np.random.default_rng(0).normal(size=(ELEMENTS, ANTENNAS, USER_ANTENNAS, 2)) @ [1, 1j]
)


def ask(**request):
    control.send_json({"v": 1, **request})
    if not (reply := control.recv_json())["ok"]:
        sys.exit(reply["error"])


def measure(signs, antennas):
    """The (chains, user antennas) channel through what the boards now hold."""
    return np.tensordot(signs, pretend_cascade[:, antennas], 1)


patterns = hadamard(ELEMENTS)
cascade = np.zeros((ELEMENTS, ANTENNAS, USER_ANTENNAS), complex)
for first in range(0, ANTENNAS, CHAINS):
    antennas = [(first + chain) % ANTENNAS for chain in range(CHAINS)]
    seen = []
    for signs in patterns:
        ask(set={"codes": np.where(signs > 0, 0, 2 ** (BITS - 1)).tolist(), "antennas": antennas})
        seen.append(measure(signs, antennas))
    cascade[:, antennas] = np.tensordot(patterns.T, seen, 1) / ELEMENTS
ask(release=True)

with risctl.Publisher(csi_address) as publisher:
    publisher.wait()
    publisher.send(C=cascade)
