"""Send 100 random channels to `risctl run`, in the sizes that `risctl init` writes."""

import json
import sys
import time

import numpy as np
import zmq

socket = zmq.Context().socket(zmq.XPUB)  # a PUB socket that hears who subscribes
socket.bind(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
socket.recv()  # wait for risctl, since what is sent earlier is lost
rng = np.random.default_rng(0)
for seq in range(100):
    G, H = (7e-4 * (rng.normal(size=s) + 1j * rng.normal(size=s)) for s in [(16, 32), (32, 12)])  # yours here
    arrays = [{"name": name, "dtype": "complex128", "shape": a.shape} for name, a in [("G", G), ("H", H)]]
    header = json.dumps({"v": 1, "seq": seq, "arrays": arrays})
    socket.send_multipart([b"csi", header.encode(), *(a.astype("<c16").tobytes() for a in (G, H))])
    time.sleep(0.05)
