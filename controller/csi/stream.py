"""CSI that a radio streams over ZeroMQ."""

from __future__ import annotations

import time
from collections import deque

import zmq

from controller.config.schema import CsiTable
from controller.csi import message
from controller.csi.frame import check_frame
from controller.errors import FrameError
from controller.loop.control import Loop
from controller.sockets import Socket, open_socket

WAKE_MS = 100  # how soon a stop is noticed
KEPT_OF_BACKLOG = 8  # the newest few are all checked, so that a bad frame cannot displace a good one
LONGEST_DRAIN_S = 0.05  # a flood never ends, and must still be served

EVENTS, READABLE = int(zmq.EVENTS), int(zmq.POLLIN)  # enums are slow on a cold cache

Arrival = tuple[list[bytes], float]


class StreamSource:
    def __init__(self, table: CsiTable, loop: Loop) -> None:
        self._loop = loop
        self._received = 0
        options: dict[int, int | bytes] = {zmq.RCVTIMEO: WAKE_MS}
        if table.socket == "sub":
            options[zmq.SUBSCRIBE] = message.TOPIC
        self._socket: Socket = open_socket(
            zmq.SUB if table.socket == "sub" else zmq.PULL,
            table.endpoint,
            bind=table.bind is not None,
            key="csi.bind" if table.bind else "csi.connect",
            options=options,
        )

    def run(self) -> None:
        with self._socket:
            while not self._loop.stopping.is_set():
                for parts, arrived in self._receive_newest():
                    self._offer(parts, arrived)

    def _receive_newest(self) -> deque[Arrival]:
        """Wait for a message, then drain the backlog, which ZeroMQ hands over oldest first."""
        newest: deque[Arrival] = deque(maxlen=KEPT_OF_BACKLOG)
        try:
            newest.append((self._socket.recv_multipart(), time.perf_counter()))
        except zmq.Again:
            return newest
        until = newest[0][1] + LONGEST_DRAIN_S
        while self._socket.get(EVENTS) == READABLE and newest[-1][1] < until:
            if len(newest) == KEPT_OF_BACKLOG:
                self._loop.journal.count("dropped")
            newest.append((self._socket.recv_multipart(), time.perf_counter()))
        return newest

    def _offer(self, parts: list[bytes], arrived: float) -> None:
        seq = None
        try:
            estimate = message.decode(parts, self._received)
            seq = estimate.seq
            self._loop.offer(check_frame(self._loop.system, estimate, arrived))
        except FrameError as error:
            self._loop.journal.reject(seq, error)
        self._received += 1
