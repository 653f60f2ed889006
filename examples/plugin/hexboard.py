"""A made-up RIS. To `TAG SET 0a1f…` or `TAG GET` it answers `TAG 0a1f…`: the codes that it then holds."""

import re
import secrets
from time import monotonic

from risctl import BoardError, Driver, Link, MismatchError, NoReplyError, PortError, RefusedError


class HexBoard(Driver):
    link: Link | None = None

    def connect(self) -> str:
        self.link = Link(self.spec.port, self.spec.baud, write_timeout_s=1.0)
        if (elements := len(self.read())) != self.spec.elements:
            raise MismatchError(f"The board has {elements} elements. Correct `elements` in the config.")
        return f"hexboard, {elements} elements"

    def apply(self, state: tuple[int, ...]) -> None:
        if len(state) != self.spec.elements or not all(0 <= code < 2**self.spec.bits for code in state):
            raise RefusedError("The board cannot take that state. Give each element a code that fits `bits`.")
        if self._ask(f"SET {bytes(state).hex()}") != state:
            raise BoardError("The board holds another state than the one sent. Check its cable.")

    def read(self) -> tuple[int, ...]:
        return self._ask("GET")

    def close(self) -> None:
        if self.link:
            self.link.close()
        self.link = None

    def _ask(self, command: str) -> tuple[int, ...]:
        if not self.link:
            raise PortError("The board is not connected. Connect to it first.")
        tag, heard = secrets.token_hex(4), b""  # the tag tells this reply from a late one
        self.link.write(f"\n{tag} {command}\n".encode())
        wire_s = 10 * (4 * self.spec.elements + 25) / self.spec.baud
        deadline = monotonic() + wire_s + self.spec.timeout_ms / 1000
        while monotonic() < deadline:
            heard += self.link.read(deadline)
            if reply := re.search(tag.encode() + rb" ((?:[0-9a-f]{2})+)\n", heard):
                return tuple(bytes.fromhex(reply[1].decode()))
        raise NoReplyError(f"The board on {self.spec.port} does not reply. Check its power and `baud`.")
