"""Ports that a test can name now and bind later, or again.

A port that the system picks is anyone's once it is released: another test's, or an outgoing connection's.
So these lie below the range that systems pick from, and each test process has a block of its own.
"""

import atexit
import itertools
import socket
from functools import cache

FIRST, END, BLOCK = 20_000, 32_000, 250


def _bound(port):
    """A socket on the port, or None if that is in use."""
    holder = socket.socket()
    try:
        holder.bind(("127.0.0.1", port))
    except OSError:
        holder.close()
        return None
    return holder


@cache
def _own_ports():
    """A block belongs to the process that holds its first port."""
    for first in range(FIRST, END, BLOCK):
        if claim := _bound(first):
            atexit.register(claim.close)
            return itertools.cycle(range(first + 1, first + BLOCK))
    raise RuntimeError(f"other test runs hold every block of ports from {FIRST} to {END}")


def free_port():
    for port in itertools.islice(_own_ports(), BLOCK):
        if probe := _bound(port):
            probe.close()
            return port
    raise RuntimeError("every port of this process is in use")
