"""The least that any controller must do: hear a message, exchange bytes with two ports, and publish.

python -m benchmarks.bare_loop CSI_ENDPOINT PUBLISH_ENDPOINT PORT PORT
"""

from __future__ import annotations

import sys

import serial
import zmq

REQUEST = bytes(range(1, 28)) + b"\0"
REPLY_BYTES = 16


def main(csi: str, publish: str, *ports: str) -> None:
    context = zmq.Context()
    frames, records = context.socket(zmq.SUB), context.socket(zmq.PUB)
    frames.connect(csi)
    frames.subscribe(b"csi")
    records.bind(publish)
    boards = [serial.Serial(port, 115200) for port in ports]
    while True:
        frames.recv_multipart()
        for board in boards:
            board.write(REQUEST)
        for board in boards:
            board.read(REPLY_BYTES)
        records.send_multipart([b"design", b'{"status": "applied", "solve_ms": 0}'])


if __name__ == "__main__":
    main(*sys.argv[1:])
