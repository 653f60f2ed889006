"""The socket that CSI arrives on, and what ZeroMQ tells of its connections."""

from __future__ import annotations

from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from controller.config.csi import CsiTable
from controller.sockets import Socket, open_socket

OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
WATCHED = OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED


class Link:
    def __init__(self, table: CsiTable, wake_ms: int) -> None:
        self.senders = 0
        self._greeting = 0  # connections whose handshake has not ended
        self._refused = False
        self._table = table
        kind = zmq.SUB if table.socket == "sub" else zmq.PULL
        self.socket: Socket = zmq.Context.instance().socket(kind)
        for option, value in {zmq.LINGER: 0, zmq.RECONNECT_IVL: 20, zmq.RCVTIMEO: wake_ms}.items():
            self.socket.setsockopt(option, value)
        if kind == zmq.SUB:
            self.socket.subscribe(b"")  # other formats have no topic, and must be heard to be named
        # Watch before connecting, or the first events are missed.
        self._events: Socket = self.socket.get_monitor_socket(WATCHED)
        try:
            if table.bind:
                self.socket.bind(table.bind.replace("//localhost:", "//127.0.0.1:"))
            else:
                self.socket.connect(table.endpoint)
        except zmq.ZMQError:
            self.close()
            key = "csi.bind" if table.bind else "csi.connect"
            open_socket(kind, table.endpoint, bind=bool(table.bind), key=key).close()  # explains the failure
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
        return joined

    def retry(self) -> None:
        """ZeroMQ gives up for good on a peer of the wrong type, and would miss the corrected sender."""
        if self._refused and not (self.senders or self._greeting or self._table.bind):
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self._table.endpoint)
            self.socket.connect(self._table.endpoint)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._events.close(linger=0)
        self.socket.close()
