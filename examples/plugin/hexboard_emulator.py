"""Optional: the board's side, for `port = "sim"` and for tests."""

import re

from risctl import BoardSpec


class HexBoardDevice:
    terminator = b"\n"

    def __init__(self, spec: BoardSpec) -> None:
        self._elements = spec.elements
        self._command = re.compile(rb"(\w+) (?:GET|SET ([0-9a-f]{%d}))" % (2 * spec.elements))
        self.reboot()

    def receive(self, data: bytes) -> bytes:
        *lines, self._partial = (self._partial + data).split(b"\n")
        replies = b""
        for command in filter(None, map(self._command.fullmatch, lines)):
            if command[2]:
                self.latched = tuple(bytes.fromhex(command[2].decode()))
            replies += b"%b %b\n" % (command[1], bytes(self.latched).hex().encode())
        return replies

    def reboot(self) -> None:
        self.latched = (0,) * self._elements
        self._partial = b""
