"""What an emulated board's logic offers to the port that serves it."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from drivers.base import State


class Device(Protocol):
    """An emulated board's logic: bytes in, bytes out, with no I/O or clock. One thread at a time calls it.

    Two attributes are optional. `tcp_only = True` serves it over TCP with no baud delay, and `greeting`
    is the bytes that each new TCP connection gets.
    """

    #: The byte that ends a command. Only its arrival can make the device act.
    terminator: bytes
    latched: State

    def receive(self, data: bytes) -> bytes:
        """Take bytes, cut up in any way, and return what the device sends back."""

    def reboot(self) -> None:
        """Lose all that a power cut would lose."""


@runtime_checkable
class Timed(Protocol):
    """A device that speaks by itself, or is deaf or slow for a while. Times are time.monotonic()'s."""

    @property
    def wake_at(self) -> float:
        """When it next needs `advance`; infinity for never."""

    def advance(self, now: float) -> bytes:
        """Set its clock, and return what it says by then. Also comes before each `receive` and `reboot`."""
