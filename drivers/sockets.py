"""Makes ZeroMQ sockets that notice a vanished peer, and find it again."""

from __future__ import annotations

from collections.abc import Mapping

import zmq

Socket = zmq.Socket[bytes]
Options = Mapping[int, int | bytes]

MAX_MESSAGE_BYTES = 256 * 2**20
LOST_AFTER_S = 7  # a peer's computer that acknowledges nothing for this long has vanished

# The peer's system answers keepalives, however busy or old its program is. ZeroMQ's own heartbeats would cut
# off a slow or old peer, and abort this process when a queue is full (libzmq issues 3937 and 4364).
# ZeroMQ passes over an option that the system lacks.
_USUAL: Options = {
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: LOST_AFTER_S - 2,
    zmq.RECONNECT_IVL: 20,
    zmq.CONNECT_TIMEOUT: 4000,  # the system's own attempts grow to a minute apart
    zmq.HANDSHAKE_IVL: 8000,
}
_STREAMING = (zmq.PUB, zmq.XPUB, zmq.PUSH)


def new_socket(kind: int, options: Options | None = None) -> Socket:
    socket: Socket = zmq.Context.instance().socket(kind)
    # No keepalive is sent while data is unacknowledged, so that needs a limit of its own. Linux applies
    # it to a reader that has only paused, too, so sockets that stream go without.
    if kind not in _STREAMING:
        socket.setsockopt(zmq.TCP_MAXRT, 1000 * LOST_AFTER_S)
    for option, value in {**_USUAL, **(options or {})}.items():
        socket.setsockopt(option, value)
    return socket
