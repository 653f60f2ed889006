"""Number the records, and publish them and the boards' state."""

from __future__ import annotations

import threading
import time
import uuid

import zmq
from pydantic_core import to_json

from controller.csi.frame import Frame
from controller.loop.journal import Journal, Record, Served, StateChange
from controller.sockets import MAX_REQUEST_BYTES, Options, bound_endpoint, open_socket

MORE = int(zmq.SNDMORE)
LINGER_MS = 500  # lets the last messages out on exit


class Publisher:
    """Safe from any thread. With no endpoint, only the journal hears."""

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
            self.endpoint = bound_endpoint(self._socket)

    def record(self, record: Record, frame: Frame | None) -> None:
        with self._lock:
            record.update(run=self.run, n=self._published, emulated=self.emulated)
            self._published += 1
            self._send(b"design", record)
            self._journal.emit(Served(record, frame))
        self._journal.count(record["status"])

    def state(self, fields: Record) -> None:
        state = {"v": 1, "run": self.run, "t_ns": time.time_ns(), "emulated": self.emulated, **fields}
        with self._lock:
            self._send(b"state", state)
            self._journal.emit(StateChange(state))

    def _send(self, topic: bytes, body: Record) -> None:
        if self._socket:
            text = to_json(body, inf_nan_mode="null")
            self._socket.send(topic, MORE)
            self._socket.send(text)

    def close(self) -> None:
        with self._lock:
            if self._socket:
                self._socket.close()
                self._socket = None
