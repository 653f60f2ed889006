"""The board's end of a port: a pseudo-terminal, or a loopback TCP socket."""

from __future__ import annotations

import os
import socket
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

_CHUNK = 8192


class Endpoint(Protocol):
    """The board's end of a port. It never blocks, and the host may close and reopen `port`."""

    port: str

    def descriptors(self) -> list[int]:
        """What to wait on for input."""

    def read(self, descriptor: int) -> bytes:
        """The bytes behind a descriptor that is ready. There may be none."""

    def write(self, data: bytes) -> None:
        """Send bytes to the host. As on a serial line, what it has no room for is lost."""

    def unplug(self) -> None:
        """Break the host's connection, and let `port` lead nowhere."""

    def replug(self) -> None:
        """A new port under the old name."""

    def close(self) -> None: ...


class TcpEndpoint:
    """A loopback TCP port for one host at a time: a new connection takes the place of the old."""

    def __init__(self, greeting: bytes = b"") -> None:
        self._greeting = greeting
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._host: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def descriptors(self) -> list[int]:
        return [each.fileno() for each in (self._host, self._listener) if each is not None]

    def read(self, descriptor: int) -> bytes:
        try:
            if descriptor == self._listener.fileno():
                self._accept()
            elif self._host is not None:
                if data := self._host.recv(_CHUNK):
                    return data
                self._hang_up()
        except BlockingIOError:
            pass
        except OSError:
            self._hang_up()
        return b""

    def write(self, data: bytes) -> None:
        if self._host is not None:
            with suppress(OSError):
                self._host.send(data)

    def unplug(self) -> None:
        address = self._listener.getsockname()
        self.close()
        # Bound but not listening: connections are refused, and the number is not given to another.
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.setblocking(False)
        self._listener.bind(address)

    def replug(self) -> None:
        self._listener.listen()

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _accept(self) -> None:
        host, _ = self._listener.accept()
        self._hang_up()
        self._host = host
        host.setblocking(False)
        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.write(self._greeting)

    def _hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None


if sys.platform != "win32":
    import tty

    class PtyEndpoint:
        """A pseudo-terminal. `port` is a symbolic link to it, so its name survives a replug."""

        def __init__(self) -> None:
            self._folder = tempfile.TemporaryDirectory(prefix="risctl-")
            self._link = Path(self._folder.name) / "port"
            self.port = str(self._link)
            try:
                self.replug()
            except OSError:
                self._folder.cleanup()
                raise

        def replug(self) -> None:
            with ExitStack() as resources:
                self._board_end, host_end = os.openpty()
                resources.callback(os.close, self._board_end)
                # Held open, or the board's end would fail whenever the host has closed the port.
                resources.callback(os.close, host_end)
                tty.setraw(host_end)
                os.set_blocking(self._board_end, False)
                self._link.symlink_to(os.ttyname(host_end))
                resources.callback(self._link.unlink, missing_ok=True)
                self._resources = resources.pop_all()

        def descriptors(self) -> list[int]:
            return [self._board_end]

        def read(self, descriptor: int) -> bytes:
            try:
                return os.read(descriptor, _CHUNK)
            except BlockingIOError:
                return b""

        def write(self, data: bytes) -> None:
            with suppress(BlockingIOError):
                os.write(self._board_end, data)

        def unplug(self) -> None:
            self._resources.close()

        def close(self) -> None:
            self.unplug()
            self._folder.cleanup()


def open_endpoint(tcp: bool, greeting: bytes = b"") -> Endpoint:
    if sys.platform != "win32" and not tcp:
        with suppress(OSError):  # some containers have no pseudo-terminals
            return PtyEndpoint()
    return TcpEndpoint(greeting)
