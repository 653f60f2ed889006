"""Small frames that reach every kernel. Kernels are compiled for types, so sizes do not matter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numba.core import event

from controller.model import Channel, System, User, check_channel, ideal_states

SYSTEM = System(3, 2, 4, (User(2, 1, 1.0), User(1, 1, 1.0)), 1.0, ideal_states(1))


def channels() -> Iterator[Channel]:
    rng = np.random.default_rng(0)
    for subcarriers, names in (((), "GH"), ((2,), "CD")):
        arrays = {name: rng.standard_normal(subcarriers + SYSTEM.shapes[name]) for name in names}
        yield check_channel(SYSTEM, arrays)


def before_first_compile(callback: Callable[[], None]) -> AbstractContextManager[None]:
    """numba announces a compile only after it has missed the disk cache."""
    return event.install_listener("numba:compile", _Once(callback))


class _Once(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, _: Any) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: Any) -> None:
        pass
