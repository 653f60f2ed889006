"""Samples from GNU Radio's ZeroMQ PUB sink, and the time at which each was due."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np
import zmq

from drivers.errors import BoardError, MismatchError, NoReplyError
from drivers.sockets import new_socket

LARGEST_MESSAGE_BYTES = 10 * 2**20
QUEUED_MESSAGES = 4  # so that under 64 MiB wait here while nobody measures
PERIOD_S = 0.08
PACE_TOLERANCE = 0.05
LARGEST_GAIN_S = 0.02  # a stream that gets this far ahead of its clock had a backlog, or is too fast


class Period(NamedTuple):
    """A short stretch of the stream."""

    began: float
    samples_before: int
    origin: float  # the earliest that its messages imply


class SampleClock:
    """Dates samples by counting them: sample n was due at `origin + n / rate`, on time.monotonic.

    The promptest message sets the origin, so samples that sat in a queue keep their true age. Lost samples
    make later ones look too old, which is safe, until the stream has kept its pace for three periods.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.count = 0
        self.origin: float | None = None  # None until the stream keeps its pace
        self.periods = 0
        self._paced_origin = -math.inf
        self._past: deque[Period] = deque(maxlen=8)
        self._current: Period | None = None

    def add(self, samples: int, now: float, awaited: bool) -> None:
        """Count a message. One that was not `awaited` came from a queue, and says nothing of the pace."""
        if self._current is None or now - self._current.began >= PERIOD_S:
            if self._current:
                self._close(self._current)
            self._current = Period(now, self.count, math.inf)
        self.count += samples
        implied = now - self.count / self.rate_hz
        if awaited and implied < self._current.origin:
            self._current = self._current._replace(origin=implied)
        if self.origin is not None and implied < self.origin:
            self.origin = implied
            if implied < self._paced_origin - LARGEST_GAIN_S:
                self.origin = None
                self._past.clear()

    def seen_rate_hz(self) -> float:
        if not self._past or self._current is None:
            return math.nan
        first, last = self._past[0], self._current
        return (last.samples_before - first.samples_before) / (last.began - first.began)

    def _close(self, period: Period) -> None:
        self.periods += 1
        self._past.append(period)
        if len(recent := list(self._past)[-3:]) == 3:
            origins = [each.origin for each in recent]
            if max(origins) - min(origins) <= PACE_TOLERANCE * (period.began - recent[0].began):
                self.origin = self._paced_origin = min(origins)


class SampleStream:
    """One subscription to a sink."""

    def __init__(self, port: str, rate_hz: float, timeout_s: float) -> None:
        self.clock = SampleClock(rate_hz)
        self._port, self._timeout_s = port, timeout_s
        options = {zmq.RCVHWM: QUEUED_MESSAGES, zmq.MAXMSGSIZE: LARGEST_MESSAGE_BYTES, zmq.SUBSCRIBE: b""}
        self._socket = new_socket(zmq.SUB, options)  # type: ignore[arg-type]
        try:
            self._socket.connect(port)
        except zmq.ZMQError as error:
            self.close()
            raise MismatchError(
                f"cannot use the port {port}: {zmq.strerror(error.errno or 0)}. "
                "Give the address of the ZMQ PUB Sink, like tcp://127.0.0.1:5560."
            ) from None

    def read(self, stop: threading.Event) -> np.ndarray:
        """The next message's samples, which the clock has counted."""
        deadline, awaited = time.monotonic() + self._timeout_s, False
        while not stop.is_set():
            try:
                part = self._socket.recv(zmq.NOBLOCK, copy=False)
                while part.more:  # the sink's key comes first
                    part = self._socket.recv(copy=False)
                if len(part):
                    samples = _decode(part.buffer)
                    self.clock.add(len(samples), time.monotonic(), awaited)
                    return samples
            except zmq.Again:
                awaited = True
                if self._socket.poll(20):
                    continue
            if time.monotonic() > deadline:
                raise NoReplyError(
                    f"no samples came from {self._port} in {1000 * self._timeout_s:g} ms. Check that the "
                    "flowgraph runs, and has a ZMQ PUB Sink at that address whose messages are under "
                    f"{LARGEST_MESSAGE_BYTES >> 20} MiB."
                )
        raise NoReplyError("the run is ending.")

    def close(self) -> None:
        self._socket.close()


def _decode(part: memoryview) -> np.ndarray:
    # A sample can start like a tag header, so look at the high bytes of the tag count too.
    if part[:3] == b"\xf0\x5f\x01" and part[13:19] == bytes(6):
        raise BoardError("the samples come with tags. Set Pass Tags to No in the ZMQ PUB Sink.")
    if len(part) % 8:
        raise BoardError(
            f"a message of {len(part)} bytes is no whole number of complex64 samples. "
            "Use a ZMQ PUB Sink of type complex."
        )
    return np.frombuffer(part, np.complex64)
