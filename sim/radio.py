"""A simulated radio: it publishes CSI, hears the precoders, and measures the rate that is delivered."""

from __future__ import annotations

import itertools
import json
import threading
import time

import numpy as np
import zmq

from controller.config import Config
from controller.csi import message
from controller.csi.frame import Estimate
from controller.sockets import Socket, bound_endpoint, open_socket, reachable
from sim.air import Air


class Radio:
    def __init__(self, config: Config, air: Air) -> None:
        self._air = air
        self._interval_s = config.loop.interval_ms / 1000
        self._streams = [(user.antennas, user.streams) for user in config.build_system().users]
        self.sent = 0
        self.delivered_now: float | None = None  # bit/s/Hz over the last interval
        self._delivered_bits = self._measured_s = 0.0
        csi = config.csi
        # XPUB is a PUB that tells when someone has subscribed.
        kind = zmq.XPUB if csi.socket == "sub" else zmq.PUSH
        endpoint = reachable(csi.endpoint) if csi.bind else csi.endpoint
        self._csi = open_socket(kind, endpoint, bind=csi.bind is None, key="csi", options={zmq.SNDHWM: 16})
        self.endpoint = bound_endpoint(self._csi)
        self._designs: Socket = zmq.Context.instance().socket(zmq.SUB)
        self._designs.setsockopt(zmq.RECONNECT_IVL, 20)
        self._designs.subscribe(b"")

    @property
    def delivered_mean(self) -> float | None:
        return self._delivered_bits / self._measured_s if self._measured_s else None

    def listen_to(self, publish_endpoint: str) -> None:
        self._designs.connect(reachable(publish_endpoint))

    def run(self, stop: threading.Event, intervals: int | None = None) -> None:
        """Starts once a controller listens, so that the first frame is not lost."""
        heard = zmq.POLLIN if self._csi.type == zmq.XPUB else zmq.POLLOUT
        while not self._csi.poll(100, heard):
            if stop.is_set():
                return
        due = since = time.monotonic()
        for seq in itertools.islice(itertools.count(), intervals):
            self._send(seq)
            due = max(due + self._interval_s, time.monotonic() + self._interval_s / 2)
            while (left_s := due - time.monotonic()) > 0 and not stop.is_set():
                if self._designs.poll(max(1, int(min(left_s, 0.1) * 1000))):
                    self._hear(*self._designs.recv_multipart())
            if stop.is_set():
                return
            now = time.monotonic()
            self.delivered_now = self._air.mean_rate(since, now)
            self._delivered_bits += self.delivered_now * (now - since)
            self._measured_s += now - since
            since = now

    def close(self) -> None:
        self._csi.close()
        self._designs.close(linger=0)

    def _send(self, seq: int) -> None:
        parts = message.encode(Estimate(seq, self._air.estimate(), t_ns=time.time_ns()))
        if self._csi.poll(0, zmq.POLLOUT):
            self._csi.send_multipart(parts)
            self.sent += 1

    def _hear(self, topic: bytes, body: bytes) -> None:
        news = json.loads(body)
        record = news["design"] if topic == b"state" else news
        if record and record["status"] in ("applied", "unverified") and record.get("precoders"):
            precoders = tuple(np.array(p["re"]) + 1j * np.array(p["im"]) for p in record["precoders"])
            if [p.shape for p in precoders] == self._streams:
                self._air.use_precoders(precoders)
