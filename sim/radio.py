"""Simulated radios. They give CSI or answer probes, hear the precoders, and measure the delivered rate."""

from __future__ import annotations

import itertools
import json
import math
import threading
import time

import numpy as np
import zmq

from controller import message
from controller.config import Config
from controller.events.types import IN_FORCE, precoders_of
from controller.frames import Estimate
from controller.sockets import Socket, bound_endpoint, open_socket, reachable
from sim.air import Air
from sim.channel import gaussian


class Radio:
    def __init__(self, config: Config, air: Air, kind: int) -> None:
        self._config = config
        self._air = air
        self._system = config.build_system()
        self.sent = 0
        self.delivered_now: float | None = None  # bit/s/Hz over the last interval
        self._delivered_bits = self._measured_s = 0.0
        csi = config.csi
        endpoint = reachable(csi.endpoint) if csi.bind else csi.endpoint
        # Without IMMEDIATE, a PUSH socket that connects takes frames before a controller is there.
        options = {int(zmq.SNDHWM): 16, int(zmq.IMMEDIATE): int(kind == zmq.PUSH)}
        self._csi = open_socket(kind, endpoint, bind=csi.bind is None, key=csi.endpoint_key, options=options)
        self.endpoint = bound_endpoint(self._csi)
        self._designs: Socket | None = None
        self._poller = zmq.Poller()
        self._poller.register(self._csi, zmq.POLLIN)

    @property
    def delivered_mean(self) -> float | None:
        return self._delivered_bits / self._measured_s if self._measured_s else None

    def listen_to(self, publish_endpoint: str) -> None:
        options = {int(zmq.SUBSCRIBE): b"design"}
        self._designs = open_socket(
            zmq.SUB, reachable(publish_endpoint), bind=False, key="publish.bind", options=options
        )
        self._designs.subscribe(b"state")
        self._poller.register(self._designs, zmq.POLLIN)

    def run(self, stop: threading.Event, intervals: int | None = None) -> None:
        """Starts once a controller is there, so that the first frame is not lost."""
        while not self.sent and not self._csi.poll(
            100, zmq.POLLOUT if self._csi.type == zmq.PUSH else zmq.POLLIN
        ):
            if stop.is_set():
                return
        interval_s = self._config.loop.interval_ms / 1000
        due = since = time.monotonic()
        for seq in itertools.islice(itertools.count(), intervals):
            self._begin_interval(seq)
            due = max(due + interval_s, time.monotonic() + interval_s / 2)
            while (left_s := due - time.monotonic()) > 0 and not stop.is_set():
                for socket, _ in self._poller.poll(max(1, int(min(left_s, 0.1) * 1000))):
                    (self._answer if socket is self._csi else self._hear)(socket.recv_multipart())
            if stop.is_set():
                return
            now = time.monotonic()
            self.delivered_now = self._air.mean_rate(since, now)
            self._delivered_bits += self.delivered_now * (now - since)
            self._measured_s += now - since
            since = now

    def close(self) -> None:
        for socket in filter(None, (self._csi, self._designs)):
            socket.close()

    def _begin_interval(self, seq: int) -> None:
        pass

    def _answer(self, request: list[bytes]) -> None:
        pass

    def _hear(self, parts: list[bytes]) -> None:
        news = json.loads(parts[1])
        record = news["design"] if parts[0] == b"state" else news
        if record and record["status"] in IN_FORCE and record.get("precoders"):
            precoders = precoders_of(record)
            if [p.shape for p in precoders] == [(user.antennas, user.streams) for user in self._system.users]:
                self._air.use_precoders(precoders)


class StreamingRadio(Radio):
    def __init__(self, config: Config, air: Air) -> None:
        # XPUB is a PUB that tells when someone has subscribed.
        super().__init__(config, air, zmq.XPUB if config.csi.socket == "sub" else zmq.PUSH)

    def _begin_interval(self, seq: int) -> None:
        parts = message.encode(Estimate(seq, self._air.estimate(), t_ns=time.time_ns()))
        if self._csi.poll(0, zmq.POLLOUT):
            self._csi.send_multipart(parts)
            self.sent += 1


class ProbedRadio(Radio):
    """Measures through what the boards have latched, whatever the request says that they hold."""

    def __init__(self, config: Config, air: Air) -> None:
        super().__init__(config, air, zmq.REP)
        self._rng = np.random.default_rng([config.sim.seed, 1])
        self._phase = 0.0

    def _answer(self, request: list[bytes]) -> None:
        try:
            probe = json.loads(request[0]).get("probe")
        except (ValueError, AttributeError):
            probe = None
        table = self._air.table
        if self._config.csi.source == "power":
            self._csi.send_json({"probe": probe, "power_db": self._power_db()})
        else:
            seen = self._air.seen_by_chains(time.monotonic())
            self._phase += math.radians(table.phase_drift_deg) * (1 + self._rng.normal(0, 0.3))
            seen = seen * np.exp(1j * self._phase) + self._air.noise * gaussian(self._rng, seen.shape)
            self._csi.send_multipart(message.encode(Estimate(self.sent, {"Y": seen}), probe=probe))
        self.sent += 1

    def _power_db(self) -> float | list[float]:
        """The sum over the chains, unless the goal tells receivers apart."""
        table, seen = self._air.table, self._air.seen_by_receivers(time.monotonic())
        if table.channel == "room":
            seen = seen + self._air.noise * gaussian(self._rng, seen.shape)
        powers_mw = np.abs(seen) ** 2 @ self._system.antenna_power_mw
        if self._config.goal.receivers == 1:
            powers_mw = powers_mw.sum()
        levels_db = 10 * np.log10(np.maximum(powers_mw, 1e-90))
        return (levels_db + self._rng.normal(0, table.power_error_db, levels_db.shape)).tolist()
