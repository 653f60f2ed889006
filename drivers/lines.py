"""Lines of text over a link, for instruments that speak ASCII."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from time import monotonic

from drivers.link import BITS_PER_BYTE, Link, arrivals

_LINE_ENDS = re.compile(rb"[\r\n]+")
_XON_XOFF = b"\x11\x13"  # a serial-to-Ethernet adapter passes them on
_LONGEST_LINE = 4096


class Lines:
    """Sends commands over a link, and splits the replies into lines at any CR or LF. Skips empty lines."""

    def __init__(self, link: Link, baud: int) -> None:
        self._link = link
        self._byte_s = BITS_PER_BYTE / baud
        self._whole: deque[bytes] = deque()
        self._partial = b""

    def ask(self, command: str, reply_size: int, patience_s: float) -> Iterator[str]:
        """Send `command` now, and iterate over the lines that come until its reply is overdue."""
        self._link.write(command.encode("ascii"))
        return self._until(monotonic() + (len(command) + reply_size) * self._byte_s + patience_s)

    def discard(self) -> bool:
        """Drop what has come unasked, and say whether there was any."""
        self._take(self._link.read(0.0))
        found = bool(self._whole or self._partial)
        self._whole.clear()
        self._partial = b""
        return found

    def close(self) -> None:
        self._link.close()

    def _until(self, deadline: float) -> Iterator[str]:
        for data in arrivals(self._link, deadline):
            self._take(data)
            while self._whole:
                yield self._whole.popleft().decode("ascii", "replace").strip(" ")

    def _take(self, data: bytes) -> None:
        *whole, partial = _LINE_ENDS.split(self._partial + data.translate(None, _XON_XOFF))
        self._whole.extend(filter(None, whole))
        self._partial = partial[-_LONGEST_LINE:]
