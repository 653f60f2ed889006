"""The driver for the OpenSourceRIS, firmware 1.0 and 1.1: 16 × 16 elements of 1 bit.

Replies carry no sequence number, but they come in order. So after any doubt the driver asks for the pattern
until a pattern comes, which is behind any late voltage. Then it asks for the voltage until one comes, which
is behind any late pattern or acknowledgement. Only voltages, which confirm nothing, can then be on their way.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import count
from time import monotonic
from typing import NamedTuple

from drivers.base import BoardSpec, Driver, State, refuse_options
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError
from drivers.link import BITS_PER_BYTE, Link, arrivals

ELEMENTS = 256
BAUD = 115200
ATTEMPTS = 3
BOOT_WAIT_S = 0.8  # a board is deaf for about 530 ms after a reset
_READY = b"#READY!"
_LONGEST_LINE = 128
_TO_DIGITS, _TO_CODES = bytes.maketrans(b"\0\1", b"01"), bytes.maketrans(b"01", b"\0\1")


class _Command(NamedTuple):
    text: bytes
    reply: re.Pattern[bytes]
    reply_size: int


_OK = re.compile(rb"#(OK)$", re.I)
_PATTERN = _Command(b"?Pattern\n", re.compile(rb"#0X([0-9A-F]{64})$", re.I), 68)
# The leading line end closes any half frame, which would otherwise take the next whole one with it.
_SERIAL_NUMBER = _Command(b"\n?SerialNo\n", re.compile(rb"#SerNo: *(\d+)$", re.I), 12)
_SUPPLY = _Command(b"\n?Vext\n", re.compile(rb"# *(\d+\.\d+) V$", re.I), 9)
_FENCES = (_PATTERN._replace(text=b"\n" + _PATTERN.text), _SUPPLY)


def check_spec(spec: BoardSpec) -> None:
    if (spec.kind, spec.elements, spec.bits) != ("ris", ELEMENTS, 1):
        raise MismatchError(
            f"An OpenSourceRIS has elements = {ELEMENTS} and bits = 1, but the config says {spec.elements} "
            f"and {spec.bits}. Correct the config; for several boards, list them as `panels`."
        )
    refuse_options(spec, "opensourceris")


class OpenSourceRisDriver(Driver):
    """Sets and reads the pattern of an OpenSourceRIS over its serial port."""

    def __init__(self, spec: BoardSpec) -> None:
        super().__init__(spec)
        check_spec(spec)
        self.verifies = spec.read_back
        self._name = f"The OpenSourceRIS on {spec.port}"
        self._byte_s = BITS_PER_BYTE / spec.baud
        self._timeout_s = spec.timeout_ms / 1000
        self._link: Link | None = None
        self._partial = b""
        self._in_step = False
        self._silent = False
        self._fences_passed = 0  # outlives a failure and a reconnection, as late replies can
        self._last_digits: bytes | None = None

    def connect(self) -> str:
        self.close()
        self._link = Link(self.spec.port, self.spec.baud, 128 * self._byte_s + self._timeout_s)
        self._partial, self._silent = b"", False
        volts = float(self._insist(self._get_in_step))
        number = self._exchange(_SERIAL_NUMBER)
        serial = f"serial number {int(number)}" if number else "no serial number (as in firmware 1.0)"
        return f"OpenSourceRIS, {ELEMENTS} elements of 1 bit, {serial}, supply {volts} V"

    def send(self, state: State) -> None:
        if len(state) != ELEMENTS or not set(state) <= {0, 1}:
            raise RefusedError(f"{self._name} cannot take that state. Give {ELEMENTS} codes, each 0 or 1.")
        digits = b"%064X" % int(bytes(map(int, state)).translate(_TO_DIGITS), 2)
        self._last_digits = None
        self._insist(lambda: self._ask(_Command(b"!0x%b\n" % digits, _OK, 4)))
        self._last_digits = digits

    def apply(self, state: State) -> None:
        for attempt in range(ATTEMPTS):
            self.counters["retries"] += bool(attempt)
            self.send(state)
            digits = self._last_digits
            if not self.verifies or self._read_digits_once() == digits:
                self._last_digits = digits
                return
        raise BoardError(
            f"{self._name} keeps reading back another pattern than the one sent. Check its cable and supply."
        )

    def read(self) -> State:
        """With no checksum, a pattern counts only if it is the one expected, or comes twice."""
        seen = [self._last_digits]
        for _ in range(ATTEMPTS + 1):
            if (digits := self._read_digits_once()) in seen:
                self._last_digits = digits
                return tuple(f"{int(digits, 16):0{ELEMENTS}b}".encode().translate(_TO_CODES))
            seen = [digits]
        raise BoardError(f"{self._name} reports another pattern each time. Check its cable and supply.")

    def close(self) -> None:
        link, self._link = self._link, None
        self._in_step = False
        if link is not None:
            link.close()

    def _read_digits_once(self) -> bytes:
        return self._insist(lambda: self._ask(_PATTERN)).upper()

    def _insist(self, attempt: Callable[[], bytes | None]) -> bytes:
        """The first silence may be a reboot, and is waited out. A board that stays silent fails sooner."""
        give_up = monotonic() + (0.0 if self._silent else BOOT_WAIT_S)
        for attempts in count(1):
            if (reply := attempt()) is not None:
                self._silent = False
                return reply
            if attempts >= ATTEMPTS and monotonic() >= give_up:
                break
            self.counters["retries"] += 1
        self._silent = True
        fix = "Check its power and cable, and that this is its port."
        if self.spec.baud != BAUD:
            fix = f"Set `baud` to {BAUD}, not {self.spec.baud}."
        raise NoReplyError(f"{self._name} gives no valid reply. {fix}")

    def _ask(self, command: _Command) -> bytes | None:
        if self._split(self._connected().read(0.0)) or self._partial:  # it spoke unasked
            self._in_step = False
        if not self._in_step and self._get_in_step() is None:
            return None
        return self._exchange(command)

    def _get_in_step(self) -> bytes | None:
        """The supply voltage, once both questions have been answered."""
        for fence in _FENCES[self._fences_passed :]:
            if (reply := self._exchange(fence)) is None:
                return None
            self._fences_passed += 1
        self._fences_passed = 0
        return reply

    def _exchange(self, command: _Command) -> bytes | None:
        self._in_step = False
        self._connected().write(command.text)
        deadline = monotonic() + (len(command.text) + command.reply_size) * self._byte_s + self._timeout_s
        for data in arrivals(self._connected(), deadline):
            reply = None
            for line in self._split(data):
                if line.endswith(_READY):
                    return None  # the boot lost the command, or undid it
                if match := command.reply.search(line):
                    reply = match[1]
                elif line.startswith(b"#"):
                    self.counters["stale_replies"] += 1
            if reply is not None:
                self._in_step = True
                return reply
        return None

    def _split(self, data: bytes) -> list[bytes]:
        *lines, partial = (self._partial + data).split(b"\n")
        self._partial = partial[-_LONGEST_LINE:]
        if reboots := sum(line.endswith(_READY) for line in lines):
            self.counters["reboots"] += reboots
            self._last_digits = None
        return lines

    def _connected(self) -> Link:
        if self._link is None:
            raise PortError(f"{self._name} is not connected. Connect to it first.")
        return self._link
