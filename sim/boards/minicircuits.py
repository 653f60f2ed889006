"""A Mini-Circuits switch box, as its Telnet port shows it."""

from __future__ import annotations

import re
from collections import deque

from drivers.base import BoardSpec, State
from drivers.boards.minicircuits import BoxSettings

_LINE_ENDS = ("\r\n", "\n\r", "\r\n\r\n")  # all have been seen


class MiniCircuitsDevice:
    """An emulated Mini-Circuits switch box.

    It is silent before the password and after an unknown command. What a real box says then is unknown.
    """

    terminator = b"\n"
    tcp_only = True
    greeting = b"\n"
    _partial: bytes

    def __init__(self, spec: BoardSpec) -> None:
        self._settings = BoxSettings(spec)
        self.box = self._settings.box
        #: The latest set commands.
        self.sets: deque[str] = deque(maxlen=1024)
        #: The latest SETP codes that asked for two ports of one relay. The box refuses them.
        self.double_closes: deque[int] = deque(maxlen=1024)
        self._replies = 0
        self.reboot()

    @property
    def latched(self) -> State:
        return tuple(chain.antenna_on(self.ports[chain.relay]) for chain in self._settings.chains)

    def receive(self, data: bytes) -> bytes:
        *lines, self._partial = (self._partial + data).split(b"\n")
        sent = ""
        for line in lines:
            reply = self._answer(line.decode("ascii", "replace").strip("\r"))
            if reply is not None:
                sent += f"{reply}{_LINE_ENDS[self._replies % len(_LINE_ENDS)]}"
                self._replies += 1
        return sent.encode()

    def reboot(self) -> None:
        self.ports = [1 if self.box.ports == 2 else 0] * self.box.relays  # an SPDT has no open position
        self._partial = b""
        self._admitted = self._settings.password is None

    def _answer(self, line: str) -> str | int | None:
        if line.upper().startswith("PWD=") and self._settings.password is not None:
            self._admitted = line[4:] == f"{self._settings.password};"
            return int(self._admitted)
        if not self._admitted:
            return None
        command, size = line.upper(), self.box.ports
        if command == "SWPORT?" and size == 2:
            return sum((port - 1) << relay for relay, port in enumerate(self.ports))
        if command == "SWPORT?" and size == 4:
            return sum(1 << (4 * relay + port - 1) for relay, port in enumerate(self.ports) if port)
        if match := re.fullmatch(rf"SP{size}T([AB]):STATE\?", command):
            relay = ord(match[1]) - ord("A")
            return self.ports[relay] if relay < self.box.relays else None
        if match := re.fullmatch(rf"SP{size}T([AB]):STATE:(\d)", command):
            return self._set(command, match[1], int(match[2]))
        if size == 2 and (match := re.fullmatch(r"SET([A-H])=(\d)", command)):
            return self._set(command, match[1], int(match[2]) + 1)
        if size != 6 and (match := re.fullmatch(r"SETP=(\d{1,3})", command)):
            self.sets.append(command)
            return self._set_all(int(match[1]))
        return {"MN?": f"MN={self.box.model}", "SN?": "SN=10000000001", "FIRMWARE?": "B3"}.get(command)

    def _set(self, command: str, letter: str, port: int) -> int:
        self.sets.append(command)
        relay = ord(letter) - ord("A")
        if relay >= self.box.relays or port > self.box.ports:
            return 0
        self.ports[relay] = port
        return 1

    def _set_all(self, code: int) -> int:
        if code > 255:
            return 0
        if self.box.ports == 2:
            self.ports = [1 + (code >> relay) % 2 for relay in range(self.box.relays)]
            return 1
        nibbles = [code % 16, code // 16]
        if any(nibble.bit_count() > 1 for nibble in nibbles):
            self.double_closes.append(code)
            return 4
        self.ports = [nibble.bit_length() for nibble in nibbles[: self.box.relays]]
        return 1
