"""An OpenSourceRIS with firmware 1.1 or 1.0, as its serial port shows it."""

from __future__ import annotations

import math
import re

from drivers.base import BoardSpec, State
from drivers.boards.opensourceris import ELEMENTS, check_spec
from drivers.link import BITS_PER_BYTE

BOOT_S = 0.53
BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:   0\nRow count: 16\nColumn count: 16\n\n#READY!\n"
)
_UPDATE = re.compile(rb"!0X([0-9A-F]{64})")
_LONGEST_FRAME = 128


class OpenSourceRisDevice:
    """An emulated OpenSourceRIS. As on a real one, opening the port brings no banner.

    A bad command gets no reply.
    """

    terminator = b"\n"

    def __init__(self, spec: BoardSpec, firmware: str = "1.1") -> None:
        check_spec(spec)
        self._banner = BANNER.replace(b"1.1", firmware.encode())
        self._facts = {b"?VEXT": b"#09.14 V\n"}
        if firmware != "1.0":
            self._facts[b"?SERIALNO"] = b"#SerNo:   0\n"
        self.latched: State = (0,) * ELEMENTS
        self.wake_at = math.inf
        self._byte_s = BITS_PER_BYTE / spec.baud
        self._now = 0.0
        self._deaf_until = -math.inf
        self._frame = bytearray()  # empty while the parser is idle

    def advance(self, now: float) -> bytes:
        self._now = now
        if now < self.wake_at:
            return b""
        self.wake_at = math.inf
        return self._banner

    def receive(self, data: bytes) -> bytes:
        """Take bytes that came at the line's pace, the last of them just now, and return the reply."""
        sent = b""
        for place, byte in enumerate(data.upper(), 1 - len(data)):
            arrival = self._now + place * self._byte_s
            if arrival < self._deaf_until:
                continue
            if byte in b"!?":
                self._frame = bytearray() if self._frame else bytearray([byte])
            elif byte in self.terminator:
                frame, self._frame = bytes(self._frame), bytearray()
                if reply := self._answer(frame):
                    sent += reply
                    self._deaf_until = arrival + len(reply) * self._byte_s
            elif 0 < len(self._frame) < _LONGEST_FRAME:
                self._frame.append(byte)
        return sent

    def reboot(self) -> None:
        self.latched = (0,) * ELEMENTS
        self._frame = bytearray()
        self.wake_at = self._deaf_until = self._now + BOOT_S

    def _answer(self, frame: bytes) -> bytes:
        if update := _UPDATE.fullmatch(frame):
            self.latched = tuple(map(int, f"{int(update[1], 16):0{ELEMENTS}b}"))
            return b"#OK\n"
        if frame == b"?PATTERN":
            return b"#0X%064X\n" % int("".join(map(str, self.latched)), 2)
        if frame == b"!RESET":
            self.reboot()
        return self._facts.get(frame, b"")
