"""Take the boards from the loop, and never leave them on a training pattern."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from controller.loop.control import Loop
from drivers.base import State


def held_selection(loop: Loop) -> State | None:
    """None while it is unknown, or a chain has no antenna, as after power-up."""
    antennas = loop.bench.antennas
    return antennas if loop.system.can_select(antennas) else None


@contextmanager
def borrowed(loop: Loop) -> Iterator[None]:
    """The loop puts its last design back. Before its first, what the boards were found holding goes back."""
    with loop.borrow():
        found = loop.bench.codes or loop.config.safe_codes(), held_selection(loop)
        try:
            yield
        finally:
            if loop.applier.latest is None:
                loop.applier.impose(*found, "restored", changes_only=True)
