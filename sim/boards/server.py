"""The thread that carries bytes between a port and a device, at the pace of a serial line."""

from __future__ import annotations

import math
import re
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from select import select
from time import monotonic

from drivers.link import BITS_PER_BYTE
from sim.boards.endpoints import open_endpoint

_REPLY_PIECE = 256  # a long reply trickles out, since a terminal's buffer may not hold it
_MOST_PIECES = 64  # with more than this under way, the host's writes back up


class Wire:
    """One direction of a line. A piece of data is due when its last byte has crossed."""

    def __init__(self, baud: int) -> None:
        self._byte_s = BITS_PER_BYTE / baud
        self._free_at = -math.inf
        self._pieces: deque[tuple[float, bytes]] = deque()

    def __len__(self) -> int:
        return len(self._pieces)

    @property
    def next_due(self) -> float:
        return self._pieces[0][0] if self._pieces else math.inf

    def send(self, pieces: Iterable[bytes], now: float) -> None:
        for piece in pieces:
            self._free_at = max(self._free_at, now) + len(piece) * self._byte_s
            self._pieces.append((self._free_at, piece))

    def arrived(self, now: float) -> Iterator[tuple[float, bytes]]:
        while self.next_due <= now:
            yield self._pieces.popleft()


class PortServer:
    """Serves from construction until `close`. It wakes once for each command, not for each byte."""

    def __init__(
        self, receive: Callable[[bytes], bytes], terminator: bytes, baud: int, tcp: bool = False
    ) -> None:
        self._receive = receive
        end = re.escape(terminator)
        self._commands = re.compile(b"%b*[^%b]+%b?|%b+" % (end, end, end, end))
        self._to_board, self._to_host = Wire(baud), Wire(baud)
        self._endpoint = open_endpoint(tcp)
        self.port = self._endpoint.port
        self._stop_signal, self._stopped = socket.socketpair()  # Windows selects only on sockets
        self._thread = threading.Thread(target=self._serve, name="emulated board", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop_signal.close()
        self._thread.join()
        self._stopped.close()
        self._endpoint.close()

    def _serve(self) -> None:
        stop = self._stopped.fileno()
        while True:
            backed_up = len(self._to_board) + len(self._to_host) > _MOST_PIECES
            inputs = [] if backed_up else self._endpoint.descriptors()
            due = min(self._to_board.next_due, self._to_host.next_due)
            wait_s = None if due == math.inf else max(0.0, due - monotonic())
            ready = select([stop, *inputs], (), (), wait_s)[0]
            if stop in ready:
                return
            for descriptor in ready:
                data = self._endpoint.read(descriptor)
                self._to_board.send(self._commands.findall(data), monotonic())
            self._deliver()

    def _deliver(self) -> None:
        for due, command in self._to_board.arrived(monotonic()):
            reply = self._receive(command)
            # Timed from when the command was due, so that oversleeping does not add up.
            self._to_host.send((reply[i : i + _REPLY_PIECE] for i in range(0, len(reply), _REPLY_PIECE)), due)
        for _, piece in self._to_host.arrived(monotonic()):
            self._endpoint.write(piece)
