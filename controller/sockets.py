"""Open ZeroMQ sockets the same way everywhere."""

from __future__ import annotations

from collections.abc import Mapping

import zmq

from controller.errors import InputError, RunError

Socket = zmq.Socket[bytes]


def open_socket(
    kind: int, endpoint: str, *, bind: bool, key: str, options: Mapping[int, int | bytes] | None = None
) -> Socket:
    """`key` names the setting that the endpoint came from, for the error message."""
    socket: Socket = zmq.Context.instance().socket(kind)
    for option, value in {zmq.LINGER: 0, zmq.RECONNECT_IVL: 20, **(options or {})}.items():
        socket.setsockopt(option, value)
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
            f"{key}: cannot use {endpoint}: {zmq.strerror(error.errno or 0)}. {fix}, like tcp://127.0.0.1:5555."
        ) from None
    return socket


def bound_endpoint(socket: Socket) -> str:
    """Where the socket listens, with a `*` port resolved."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def reachable(endpoint: str) -> str:
    """The address at which this computer reaches one of its own bound endpoints."""
    return endpoint.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")
