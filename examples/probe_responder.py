"""Answer risctl's probes. Put your radio's capture in `measure`.

Until then it answers with noise, and risctl warns that the readings do not depend on the pattern.

python examples/probe_responder.py sounding|power [ADDRESS]
"""

import json
import sys

import numpy as np
import zmq

USER_ANTENNAS = 12  # as `risctl init` writes
if sys.argv[1:2] not in (["sounding"], ["power"]):
    sys.exit(__doc__)
rng = np.random.default_rng(0)


def measure(chains):
    """The (chains, user antennas) channel from unprecoded pilots that arrive after this call. Here: noise."""
    return 4e-6 * rng.normal(size=(chains, USER_ANTENNAS, 2)) @ [1, 1j]


socket = zmq.Context().socket(zmq.REP)
socket.bind(sys.argv[2] if len(sys.argv) > 2 else "tcp://127.0.0.1:5555")
while True:
    request = socket.recv_json()
    Y = measure(len(request["antennas"]))
    if sys.argv[1] == "power":
        socket.send_json({"probe": request["probe"], "power_db": 10 * np.log10(np.sum(np.abs(Y) ** 2))})
    else:
        array = {"name": "Y", "dtype": "complex128", "shape": Y.shape}
        header = json.dumps({"v": 1, "probe": request["probe"], "arrays": [array]})
        socket.send_multipart([b"csi", header.encode(), Y.tobytes()])
