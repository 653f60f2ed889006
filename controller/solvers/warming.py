"""Small frames that reach every kernel. Kernels are compiled for types, so sizes do not matter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from controller.model import Channel, System, User, check_channel, ideal_states
from controller.solvers.numba_internals import before_first_compile

__all__ = ["SYSTEM", "before_first_compile", "channels"]

SYSTEM = System(3, 2, 4, (User(2, 1, 1.0), User(1, 1, 1.0)), 1.0, ideal_states(1))


def channels() -> Iterator[Channel]:
    rng = np.random.default_rng(0)
    for subcarriers, names in (((), "GH"), ((2,), "CD")):
        arrays = {name: rng.standard_normal(subcarriers + SYSTEM.shapes[name]) for name in names}
        yield check_channel(SYSTEM, arrays)
