"""Publish a run's records, states and readings to subscribers, and to the journal in the same order."""

from __future__ import annotations

import threading
import uuid

import zmq
from pydantic_core import to_json

from controller.events.journal import Journal
from controller.events.types import BenchState, Reading, Record, Served, Stamp
from controller.frames import Frame
from controller.sockets import MAX_REQUEST_BYTES, Options, QueueLimit, bound_endpoint, open_socket

MORE = int(zmq.SNDMORE)
LINGER_MS = 500  # lets the last messages out on exit


class Broadcast:
    """The socket at `publish.bind`. Safe from any thread. With no endpoint, only the journal hears."""

    def __init__(
        self, endpoint: str | None, journal: Journal, emulated: bool = False, options: Options | None = None
    ) -> None:
        self.run = uuid.uuid4().hex[:12]
        self.emulated = emulated
        self._journal = journal
        self._lock = threading.Lock()
        self._published = 0
        self._socket = None
        self.endpoint = None
        if endpoint:
            options = {zmq.LINGER: LINGER_MS, zmq.MAXMSGSIZE: MAX_REQUEST_BYTES, **(options or {})}
            self._socket = open_socket(zmq.PUB, endpoint, bind=True, key="publish.bind", options=options)
            self._limit = QueueLimit(self._socket, zmq.SNDHWM)
            self.endpoint = bound_endpoint(self._socket)

    def record(self, record: Record, frame: Frame | None) -> Record:
        """Number a record, publish it and count it. Returns it with its number."""
        with self._lock:
            record = record._replace(stamp=Stamp(self.run, self._published, self.emulated))
            self._published += 1
            self._send(b"design", record)
            self._journal.count(record.status)  # first, so that no observer is ahead of the counts
            if record.delivery and record.delivery.late:
                self._journal.count("late")
            self._journal.emit(Served(record, frame))
        return record

    def state(self, state: BenchState) -> None:
        with self._lock:
            self._send(b"state", state)
            self._journal.emit(state)

    def reading(self, reading: Reading) -> None:
        with self._lock:
            self._send(b"reading", reading)
            self._journal.emit(reading)

    def _send(self, topic: bytes, body: Record | BenchState | Reading) -> None:
        if self._socket:
            text = to_json(body.json(), inf_nan_mode="null")
            self._limit.fit(len(text))
            self._socket.send(topic, MORE)
            self._socket.send(text)

    def close(self) -> None:
        with self._lock:
            if self._socket:
                self._socket.close()
                self._socket = None
