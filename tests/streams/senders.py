"""The real GNU Radio and Octave. `python -m tests.streams.senders` records what they send in sent.json."""

import base64
import json
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.io
import zmq

from tests.support import ROOT, free_endpoint, random_csi, zmq_socket

HERE = Path(__file__).parent
SYSTEM_PYTHON = "/usr/bin/python3"
FRAMES = [{name: a.astype(np.complex64) for name, a in random_csi(seed).items()} for seed in range(3)]
STREAM = {"format": "gnuradio-stream", "arrays": ["H", "G"]}
PDU = {"format": "gnuradio-pdu", "arrays": ["H", "G"]}
CASES = {
    "pub": STREAM,
    "pub-key": {**STREAM, "key": "lab"},
    "pub-tags": {**STREAM, "tags": True},
    "pub-tags-key": {**STREAM, "tags": True, "key": "csi"},
    "push": {**STREAM, "socket": "pull"},
    "push-tags": {**STREAM, "socket": "pull", "tags": True},
    "pub-pdu": PDU,
    "push-pdu": {**PDU, "socket": "pull"},
    "octave": {},
}


def vector_of(frame):
    return np.concatenate([frame["H"].ravel(), frame["G"].ravel()])


def recorded(case):
    return [
        list(map(base64.b64decode, parts)) for parts in json.loads((HERE / "sent.json").read_text())[case]
    ]


@contextmanager
def running(*command):
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.kill()


def octave(script):
    return running("octave-cli", "--norc", "--path", ROOT / "examples", "--eval", script)


def real_sender(case, address, folder):
    if case == "octave":
        scipy.io.savemat(folder / "csi.mat", {n: np.stack([f[n] for f in FRAMES], axis=-1) for n in "GH"})
        return octave(
            f"load('{folder}/csi.mat'); send = risctl_sender('{address}'); for seq = 0:9999, "
            "k = mod(seq, 3) + 1; send(struct('G', G(:, :, k), 'H', H(:, :, k)), struct('seq', seq)); "
            "pause(0.03); end"
        )
    np.save(folder / "csi.npy", [vector_of(frame) for frame in FRAMES])
    table = json.dumps({**CASES[case], "connect": address})
    return running(SYSTEM_PYTHON, HERE / "gnuradio_sender.py", table, folder / "csi.npy")


def capture(case, folder):
    address, pulls = free_endpoint(), CASES[case].get("socket") == "pull"
    with zmq_socket(zmq.PULL if pulls else zmq.SUB) as socket, real_sender(case, address, folder):
        if not pulls:
            socket.subscribe(b"")
        socket.connect(address)
        return [[base64.b64encode(part).decode() for part in socket.recv_multipart()] for _ in range(2)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sent = {case: capture(case, Path(scratch)) for case in CASES}
    (HERE / "sent.json").write_text(json.dumps(sent, indent=1) + "\n")
