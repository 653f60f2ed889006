"""The native firmware on an Arduino Mega 2560, behind its STK500v2 bootloader."""

from __future__ import annotations

import math
import re
from functools import reduce
from operator import xor

from drivers.base import BoardSpec
from sim.boards.native import NativeDevice

UNDISTURBED_S = 0.83  # from a reset to the sketch, if no byte comes
AFTER_A_BYTE_S = 5.0
LEAVING_S = 0.05
_LEAVE = re.compile(rb"\x1b(.)\x00\x01\x0e\x11.", re.S)  # start, sequence, length, token, command, checksum
_LEAVE_SIZE = 7


class MegaDevice(NativeDevice):
    """Each boot begins in the bootloader, which swallows bytes, and restarts its time-out at each one.

    Of its commands only "leave programming mode" is emulated. Opening the port resets a real board, but an
    emulator cannot see that. So the first boot waits for the host's first byte.
    """

    wake_at = math.inf  # it never speaks unasked

    def __init__(self, spec: BoardSpec) -> None:
        super().__init__(spec)
        self._now = 0.0
        self._sketch_starts = math.inf
        self._heard, self._leaving = b"", False

    def advance(self, now: float) -> bytes:
        self._now = now
        return b""

    def receive(self, data: bytes) -> bytes:
        if self._now >= self._sketch_starts or not data:
            return super().receive(data)
        if self._leaving:
            return b""
        self._sketch_starts = self._now + AFTER_A_BYTE_S
        heard = self._heard + data
        self._heard = heard[-_LEAVE_SIZE:]
        if not (leave := _LEAVE.search(heard)) or reduce(xor, leave[0]):
            return b""
        self._sketch_starts, self._leaving = self._now + LEAVING_S, True
        reply = b"\x1b%b\x00\x02\x0e\x11\x00" % leave[1]
        return reply + bytes([reduce(xor, reply)])

    def reboot(self) -> None:
        super().reboot()
        self._sketch_starts, self._heard, self._leaving = self._now + UNDISTURBED_S, b"", False
