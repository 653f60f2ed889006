"""What an emulated board's logic offers to the port that serves it."""

from __future__ import annotations

from typing import Protocol

from drivers.base import State


class Device(Protocol):
    """Bytes in, bytes out, with no I/O and no clock. One thread at a time calls it."""

    #: The byte that ends a command. Only its arrival can make the device act.
    terminator: bytes
    latched: State

    def receive(self, data: bytes) -> bytes:
        """Take bytes, cut up in any way, and return what the device sends back."""

    def reboot(self) -> None:
        """Lose all that a power cut would lose."""

    def trigger(self) -> None:
        """An edge on the trigger pin."""
