"""Optional: the meter's side, for `port = "sim"` and for tests."""

import math
import socket
import threading
from contextlib import suppress
from socketserver import ThreadingTCPServer
from time import monotonic
from typing import Self

from risctl import MeterSpec, Signal


class EmulatedDbMeter:
    def __init__(self, spec: MeterSpec, signal: Signal) -> None:
        self._signal = signal
        self._silent = self._unplugged = False

    def __enter__(self) -> Self:
        self._server = ThreadingTCPServer(("127.0.0.1", 0), self._serve)
        self._server.daemon_threads = True
        self.port = f"socket://127.0.0.1:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def silence(self) -> None:
        self._silent = True

    def resume(self) -> None:
        self._silent = False

    def unplug(self) -> None:
        self._unplugged = True

    def replug(self) -> None:
        self._unplugged = False

    def _serve(self, connection: socket.socket, *_: object) -> None:
        with suppress(ConnectionError), connection.makefile("rb") as lines:
            for line in lines:
                tag, _space, command = line.strip().partition(b" ")
                if self._unplugged:
                    return
                if command == b"READ" and not self._silent:
                    amplitude = max(abs(self._signal.read(monotonic())), 1e-10)
                    connection.sendall(b"%b %.2f\n" % (tag, 20 * math.log10(amplitude)))
