"""The socket that CSI arrives on, and what ZeroMQ tells of its connections."""

from __future__ import annotations

from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from controller.config.csi import CsiTable
from controller.errors import InputError, RunError
from controller.security import Guard
from controller.sockets import QueueLimit, Socket, attach, new_socket

OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
WATCHED = (
    OPENED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CLOSED
    | zmq.EVENT_CONNECT_RETRIED
)
WAITING_MESSAGES = 32  # or fewer, if they are large


class Connection:
    """One SUB or PULL socket at the CSI endpoint, with a count of the senders that are connected to it."""

    def __init__(self, table: CsiTable, wake_ms: int, guard: Guard) -> None:
        self.senders = 0
        self.ended = False  # whether a sender's connection has ended
        self._greeting = 0  # connections whose handshake has not ended
        self._refused = self._hung_up = False
        self._table = table
        options = guard.options(table.endpoint_key, table.endpoint, bool(table.bind))
        options |= {
            zmq.RCVTIMEO: wake_ms,
            zmq.MAXMSGSIZE: table.max_message_bytes,
            zmq.RCVHWM: WAITING_MESSAGES,
        }
        if table.socket == "sub":
            options[zmq.SUBSCRIBE] = b""  # other formats have no topic, and must be heard to be named
        self.socket = new_socket(zmq.SUB if table.socket == "sub" else zmq.PULL, options)
        self.limit = QueueLimit(self.socket, zmq.RCVHWM)
        # Watch before connecting, or the first events are missed.
        self._events: Socket = self.socket.get_monitor_socket(WATCHED)
        try:
            attach(self.socket, table.endpoint, bind=bool(table.bind), key=table.endpoint_key)
        except (InputError, RunError):
            self._events.close(linger=0)
            raise

    @property
    def mismatched(self) -> bool:
        """Whether something is there that does not complete ZeroMQ's handshake."""
        return not self.senders and (self._refused or self._greeting > 0)

    def update(self) -> bool:
        """Catch up with the connections. Returns whether a sender has joined."""
        joined = False
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self._hung_up = False
            if event == zmq.EVENT_CONNECT_RETRIED:
                continue
            if event & OPENED:
                self._greeting += 1
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._greeting = max(0, self._greeting - 1)
                self.senders += 1
                self._refused, joined = False, True
            elif event == zmq.EVENT_CLOSED:  # nothing listens
                self._refused = False
            elif self._greeting:
                self._greeting -= 1
                self._refused = True
            else:
                self.senders = max(0, self.senders - 1)
                self.ended, self._hung_up = True, not self._table.bind
        return joined

    def cut_off(self) -> bool:
        """Whether ZeroMQ ended the connection and makes no new attempt, as after a part that is too large."""
        return self._hung_up and not self._events.poll(20)

    def retry(self) -> None:
        """ZeroMQ gives up for good on such a peer, or one of the wrong type, and would miss what follows."""
        if (self._refused or self.cut_off()) and not (self.senders or self._greeting or self._table.bind):
            self._hung_up = False
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self._table.endpoint)
            self.socket.connect(self._table.endpoint)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._events.close(linger=0)
        self.socket.close()
