"""Open ZeroMQ sockets the same way everywhere."""

from __future__ import annotations

import zmq

from controller.errors import FrameError, InputError, RunError
from drivers.sockets import LOST_AFTER_S as LOST_AFTER_S
from drivers.sockets import MAX_MESSAGE_BYTES, Options, Socket, new_socket

MAX_PARTS = 16
MAX_REQUEST_BYTES = 2**20  # for sockets that take only short JSON, or subscriptions
QUEUE_BYTES = 64 * 2**20
_MORE = int(zmq.RCVMORE)


def attach(socket: Socket, endpoint: str, *, bind: bool, key: str) -> Socket:
    """`key` names the setting that the endpoint came from, for the error message."""
    try:
        if bind:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        if error.errno == zmq.EADDRINUSE:
            raise RunError(
                f"{key}: another program listens on {endpoint}. Stop it, or choose another port."
            ) from None
        fix = "Bind to an address of this computer" if bind else "Name the other side's host and port"
        raise InputError(
            f"{key}: cannot use {endpoint}: {zmq.strerror(error.errno or 0)}. "
            f"{fix}, like tcp://127.0.0.1:5555."
        ) from None
    return socket


def open_socket(kind: int, endpoint: str, *, bind: bool, key: str, options: Options | None = None) -> Socket:
    return attach(new_socket(kind, options), endpoint, bind=bind, key=key)


def receive(socket: Socket, limit: int = MAX_MESSAGE_BYTES, flags: int = 0) -> list[bytes]:
    """One message. MAXMSGSIZE bounds only each part, so one past the limits is read out and refused."""
    parts = [socket.recv(flags)]
    count, size = 1, len(parts[0])
    while socket.get(_MORE):
        part = socket.recv()
        count, size = count + 1, size + len(part)
        if count <= MAX_PARTS and size <= limit:
            parts.append(part)
    if count > MAX_PARTS or size > limit:
        raise FrameError(
            f"a message has {count} part(s) and {size} bytes, over the limit of {MAX_PARTS} parts and "
            f"{limit} bytes. Check the sender; csi.max_message_mb raises the limit for CSI."
        )
    return parts


class QueueLimit:
    """Lowers a socket's high-water mark, which counts messages, so that each peer's queue fits QUEUE_BYTES.

    `option` is zmq.SNDHWM or zmq.RCVHWM. The mark is never raised, and never goes below 2.
    """

    def __init__(self, socket: Socket, option: int) -> None:
        self._socket, self._option = socket, option
        self.mark = int(socket.getsockopt(option))
        self._lowered = False
        self._passed = 0

    def fit(self, size: int) -> bool:
        """Call with each message's bytes, before sending or after receiving it. Returns whether it fits.

        ZeroMQ's reader reports its progress only every half mark. A mark at or below the count of messages
        so far could leave an empty queue looking full for good, so late growth may not be made to fit.
        """
        self._passed += 1
        fits = size * self.mark <= QUEUE_BYTES
        if not fits:
            wanted = max(2, QUEUE_BYTES // size // 2 * 2)  # even, so that a report falls on the mark
            safe = self._passed // 2 * 2 + 2
            if (lower := max(wanted, safe)) < self.mark:
                self.mark, self._lowered = lower, True
            fits = self.mark <= wanted
        if self._lowered:  # each time, since a new peer of a bound socket starts with the first mark
            self._socket.setsockopt(self._option, self.mark)
        return fits


def bound_endpoint(socket: Socket) -> str:
    """Where the socket listens, with a `*` port resolved."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def reachable(endpoint: str) -> str:
    """The address at which this computer reaches one of its own bound endpoints."""
    return endpoint.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")
