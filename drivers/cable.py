"""A cable that a test can cut, to silence any board, even a real one."""

from __future__ import annotations

import socket
import threading
from contextlib import closing, suppress
from select import select

from drivers.errors import PortError
from drivers.link import Link

_POLL_S = 0.001


class Cable:
    """Offers a board's port as a loopback TCP `port`. While `cut`, bytes are lost both ways."""

    def __init__(self, board_port: str, baud: int) -> None:
        self.cut = False
        self._board_port, self._baud = board_port, baud
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="cable", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        while not self._closed.is_set():
            if select([self._listener], (), (), _POLL_S)[0]:
                with (
                    suppress(OSError, PortError),  # the host sees a hang-up
                    self._listener.accept()[0] as host,
                    closing(Link(self._board_port, self._baud, write_timeout_s=5.0)) as board,
                ):
                    host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._carry(host, board)

    def _carry(self, host: socket.socket, board: Link) -> None:
        while not self._closed.is_set():
            if select([host], (), (), _POLL_S)[0]:
                if not (command := host.recv(8192)):
                    return
                if not self.cut:
                    board.write(command)
            if (reply := board.read(0.0)) and not self.cut:
                host.sendall(reply)
