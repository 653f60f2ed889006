"""The thread that carries bytes between a port and a device, at the pace of a serial line."""

from __future__ import annotations

import math
import re
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from select import select
from time import monotonic

from drivers.link import BITS_PER_BYTE
from sim.boards.device import Timed
from sim.boards.endpoints import open_endpoint
from sim.boards.faults import Line

_REPLY_PIECE = 256  # a long reply trickles out, since a terminal's buffer may not hold it
# A sleeper wakes late, but a real line is on time. So the last moments before a reply are spent polling.
WAKE_EARLY_S = 0.0003
_MOST_PIECES = 64  # with more than this under way, the host's writes back up


class Wire:
    """One direction of a line. A piece of data is due when its last byte has crossed."""

    def __init__(self, baud: float) -> None:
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
    """A thread that carries bytes between a port and a device until `close`, waking once a command."""

    def __init__(
        self,
        receive: Callable[[bytes], bytes],
        terminator: bytes,
        baud: float,
        tcp: bool = False,
        greeting: bytes = b"",
        timed: Timed | None = None,
        line: Line | None = None,
    ) -> None:
        self._receive = receive
        self._timed = timed
        self._baud = baud
        self.line = line
        end = re.escape(terminator)
        self._commands = re.compile(b"%b*[^%b]+%b?|%b+" % (end, end, end, end))
        self._endpoint = open_endpoint(tcp, greeting)
        self.port = self._endpoint.port
        self._start()

    def _start(self) -> None:
        self._to_board, self._to_host = Wire(self._baud), Wire(self._baud)
        self._signal, self._signalled = socket.socketpair()  # Windows selects only on sockets
        self._thread = threading.Thread(target=self._serve, name="emulated board", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Have the thread look again at when the device next speaks."""
        with suppress(OSError):  # it has just been closed
            self._signal.send(b"\0")

    def unplug(self) -> None:
        """Remove the port. Bytes still on the line are lost."""
        self._stop()
        self._endpoint.unplug()

    def replug(self) -> None:
        self._endpoint.replug()
        self._start()

    def close(self) -> None:
        self._stop()
        self._endpoint.close()

    def _stop(self) -> None:
        self._signal.close()
        self._thread.join()
        self._signalled.close()

    def _serve(self) -> None:
        signal = self._signalled.fileno()
        while True:
            backed_up = len(self._to_board) + len(self._to_host) > _MOST_PIECES
            inputs = [] if backed_up else self._endpoint.descriptors()
            due = min(self._to_board.next_due, self._to_host.next_due - WAKE_EARLY_S, self._wake_at())
            wait_s = None if due == math.inf else max(0.0, due - monotonic())
            ready = select([signal, *inputs], (), (), wait_s)[0]
            if signal in ready:
                if not self._signalled.recv(1):
                    return
                continue
            for descriptor in ready:
                data = self._endpoint.read(descriptor)
                self._to_board.send(self._commands.findall(data), monotonic())
            self._deliver()

    def _wake_at(self) -> float:
        return self._timed.wake_at if self._timed else math.inf

    def _deliver(self) -> None:
        now = monotonic()
        # Replies are timed from when their cause was due, so that oversleeping does not add up.
        for due, command in self._to_board.arrived(now):
            if self._timed:
                self._say(self._timed.advance(due), due)
            if heard := self.line.to_board(command) if self.line else command:
                self._say(self._receive(heard), due)
        if self._timed and (due := self._wake_at()) <= now:
            self._say(self._timed.advance(due), due)
        for _, piece in self._to_host.arrived(monotonic()):
            self._endpoint.write(piece)

    def _say(self, data: bytes, now: float) -> None:
        if self.line:
            data, delay_s = self.line.to_host(data)
            now += delay_s
        self._to_host.send((data[i : i + _REPLY_PIECE] for i in range(0, len(data), _REPLY_PIECE)), now)
