"""Lines of text, and SCPI's binary blocks, over a link."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from time import monotonic

from drivers.link import BITS_PER_BYTE, Link, arrivals

_LINE_END = re.compile(rb"[\r\n]")
_XON_XOFF = b"\x11\x13"  # a serial-to-Ethernet adapter passes them on
_BETWEEN_REPLIES = b"\r\n" + _XON_XOFF
_BLOCK_HEADER = re.compile(b"#(?:%b)" % b"|".join(rb"%d\d{%d}" % (n, n) for n in range(1, 10)))
_LONGEST_HEADER = 11
_STOP_POLL_S = 0.05


class Lines:
    """Sends commands over a link, and splits the replies into lines at any CR or LF. Skips empty lines.

    Of a line of more than `longest` bytes, only the end is kept. A wait ends early once `stop` is set.
    """

    def __init__(
        self, link: Link, baud: int, longest: int = 4096, stop: threading.Event | None = None
    ) -> None:
        self._link, self._longest, self._stop = link, longest, stop
        self._byte_s = BITS_PER_BYTE / baud
        self._unread = bytearray()

    def ask(self, command: str, reply_size: int, patience_s: float) -> Iterator[str]:
        """Send `command` now, and iterate over the lines that come until its reply is overdue."""
        return self._lines(self._send(command, reply_size, patience_s))

    def ask_block(self, command: str, reply_size: int, patience_s: float) -> bytes | None:
        """The data of a reply that is `#`, a digit n, a length of n digits, and that many bytes.

        None if it is overdue, and ValueError if it is something else. It needs no line end.
        """
        for _ in self._arrivals(self._send(command, reply_size, patience_s)):
            unread = self._unread = self._unread.lstrip(_BETWEEN_REPLIES)
            if header := _BLOCK_HEADER.match(unread):
                end = header.end() + int(header[0][2:])
                if len(unread) >= end:
                    self._unread = unread[end:]
                    return bytes(unread[header.end() : end])
                if end > self._longest:
                    raise ValueError(f"a block of {end} bytes")
            elif len(unread) >= _LONGEST_HEADER or b"\n" in unread:
                raise ValueError(f"{bytes(unread[:_LONGEST_HEADER])!r} in place of a block")
        return None

    def discard(self) -> bool:
        """Drop what has come unasked, and say whether there was any."""
        found = bool((self._unread + self._link.read(0.0)).translate(None, _BETWEEN_REPLIES))
        self._unread.clear()
        return found

    def close(self) -> None:
        self._link.close()

    def _send(self, command: str, reply_size: int, patience_s: float) -> float:
        """Returns when the reply is overdue."""
        self._link.write(command.encode("ascii"))
        return monotonic() + (len(command) + reply_size) * self._byte_s + patience_s

    def _lines(self, deadline: float) -> Iterator[str]:
        for _ in self._arrivals(deadline):
            while end := _LINE_END.search(self._unread):
                line, self._unread = self._unread[: end.start()], self._unread[end.end() :]
                if line := line.translate(None, _XON_XOFF):
                    yield line.decode("ascii", "replace").strip(" ")
            del self._unread[: -self._longest]

    def _arrivals(self, deadline: float) -> Iterator[None]:
        """Yields whenever there may be more to read."""
        yield
        while True:
            until = deadline if self._stop is None else min(deadline, monotonic() + _STOP_POLL_S)
            for data in arrivals(self._link, until):
                self._unread += data
                yield
            if until == deadline or (self._stop is not None and self._stop.is_set()):
                return
