from __future__ import annotations

import time
from typing import Self

import zmq
from numpy.typing import ArrayLike

from controller import message
from controller.frames import Estimate
from controller.model import check_names
from controller.sockets import QueueLimit, open_socket


class Publisher:
    """Send CSI to `risctl run`, whose `csi.connect` names the same address."""

    def __init__(self, bind: str = "tcp://127.0.0.1:5555") -> None:
        self._socket = open_socket(zmq.XPUB, bind, bind=True, key="bind", options={zmq.LINGER: 1000})
        self._limit = QueueLimit(self._socket, zmq.SNDHWM)
        self._seq = 0
        self._subscribed = False

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether a controller is subscribed, or does so in time. Frames sent before that are lost."""
        patience_ms = None if timeout_s is None else max(0, round(timeout_s * 1000))
        while self._socket.poll(0 if self._subscribed else patience_ms):
            self._subscribed = self._socket.recv().startswith(b"\x01")  # 0 is the last one leaving
        return self._subscribed

    def send(self, *, noise_dbm: float | None = None, t_ns: int | None = None, **arrays: ArrayLike) -> int:
        """Send G and H, or C, and optionally D, as keywords. Returns the frame's `seq`."""
        check_names(arrays)
        noise_dbm = None if noise_dbm is None else float(noise_dbm)
        estimate = Estimate(self._seq, arrays, noise_dbm, time.time_ns() if t_ns is None else int(t_ns))
        parts = message.encode(estimate)
        self._limit.fit(sum(map(len, parts)))
        self._socket.send_multipart(parts)
        self._seq += 1
        return estimate.seq

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
