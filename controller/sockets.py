"""Open ZeroMQ sockets the same way everywhere."""

from __future__ import annotations

from collections.abc import Mapping

import zmq

from controller.errors import FrameError, InputError, RunError

Socket = zmq.Socket[bytes]
Options = Mapping[int, int | bytes]

MAX_MESSAGE_BYTES = 256 * 2**20
MAX_PARTS = 16
MAX_REQUEST_BYTES = 2**20  # for sockets that take only short JSON, or subscriptions
_MORE = int(zmq.RCVMORE)


def new_socket(kind: int, options: Options | None = None) -> Socket:
    socket: Socket = zmq.Context.instance().socket(kind)
    usual: Options = {zmq.LINGER: 0, zmq.RECONNECT_IVL: 20, zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES}
    for option, value in {**usual, **(options or {})}.items():
        socket.setsockopt(option, value)
    return socket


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


def bound_endpoint(socket: Socket) -> str:
    """Where the socket listens, with a `*` port resolved."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def reachable(endpoint: str) -> str:
    """The address at which this computer reaches one of its own bound endpoints."""
    return endpoint.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")
