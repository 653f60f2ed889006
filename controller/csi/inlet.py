"""Keep a working connection to the sender of CSI.

TCP's keepalive finds a computer that has vanished, but not one behind a tunnel that stays up. So a silence is
tested with a second connection. The first is given up only on evidence, and a slow sender loses nothing.
A PULL socket's test takes no messages, so behind a tunnel it can miss an absence of under 8 s.
"""

from __future__ import annotations

import time
from functools import partial

import zmq

from controller.config.csi import CsiTable
from controller.csi.connection import Connection
from controller.security import Guard
from controller.sockets import LOST_AFTER_S, Socket, open_socket, receive

TEST_S = 2.5  # the silence before a test, and the time that each test has
GRACE_MS = 200  # for the first connection to deliver after all


class _Knock:
    """A bare connection that only waits for ZeroMQ's greeting. A second PULL socket would take frames."""

    def __init__(self, table: CsiTable) -> None:
        self.senders = 0
        self._socket = open_socket(zmq.STREAM, table.endpoint, bind=False, key=table.endpoint_key)

    def update(self) -> None:
        while self._socket.poll(0):
            if self._socket.recv_multipart()[1]:  # empty when a connection begins or ends
                self.senders = 1

    def close(self) -> None:
        self._socket.close()


class Inlet:
    """Receives the messages at the CSI endpoint, and replaces its connection when that is dead."""

    def __init__(self, table: CsiTable, wake_ms: int, guard: Guard) -> None:
        self.answers = False  # whether the sender's computer has been seen alive during this silence
        self._table = table
        self._open = partial(Connection, table, wake_ms, guard)
        self._main = self._open()
        self._test: Connection | _Knock | None = None
        self._began = self._tested = time.perf_counter()
        self._unanswered = self._outgrown = self._replaced = False

    @property
    def socket(self) -> Socket:
        return self._main.socket

    @property
    def senders(self) -> int:
        return self._main.senders

    @property
    def mismatched(self) -> bool:
        return self._main.mismatched

    @property
    def lost(self) -> bool:
        """Whether there was a sender, and it can no longer be reached."""
        return self._unanswered if self.senders else self._main.ended

    def receive(self) -> list[bytes]:
        parts = receive(self._main.socket, self._table.max_message_bytes)
        self._outgrown = not self._main.limit.fit(sum(map(len, parts)))
        return parts

    def update(self) -> bool:
        """Catch up with the connections. Returns whether a sender has joined."""
        replaced, self._replaced = self._replaced, False
        return self._main.update() or replaced

    def cut_off(self) -> bool:
        return self._main.cut_off()

    def mend(self, now: float, last_arrival: float) -> None:
        """Call a few times a second, with times from `time.perf_counter`."""
        self._main.retry()
        if not self.senders:
            self._began = now
        silent_s = now - max(last_arrival, self._began)
        if self._table.bind:  # the sender connects anew by itself, and keepalive ends the old connection
            self.answers = silent_s > LOST_AFTER_S + 1
        elif self._outgrown:  # only a new queue can be made shorter
            self._replace(self._open())
        elif silent_s > TEST_S:
            self._test_silence(now)
        else:
            self._end_test()
            self.answers = self._unanswered = False

    def close(self) -> None:
        self._end_test()
        self._main.close()

    def _test_silence(self, now: float) -> None:
        if test := self._test:
            test.update()
            self.answers = bool(test.senders)
            spare = test if isinstance(test, Connection) else None
            missed = spare is not None and spare.socket.poll(0)
            if missed or (self.answers and self._unanswered):
                if not self.socket.poll(GRACE_MS):
                    self._test = None if spare else test
                    self._replace(spare or self._open())
                return
            if now - self._tested < TEST_S:
                return
            self._unanswered = not self.answers
            self._end_test()  # it may have died as well
        self._test = self._open() if self._table.socket == "sub" else _Knock(self._table)
        self._tested = now

    def _replace(self, connection: Connection) -> None:
        self.close()
        self._main, self._began, self._replaced = connection, time.perf_counter(), True
        self.answers = self._unanswered = self._outgrown = False

    def _end_test(self) -> None:
        if self._test:
            self._test.close()
        self._test = None
