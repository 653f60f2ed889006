"""One estimate of the channel, before and after it is checked."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from controller.model import Channel, System, check_channel


@dataclass(frozen=True, slots=True)
class Estimate:
    """Raw arrays, with what their sender says of them."""

    seq: int
    arrays: Mapping[str, ArrayLike]
    noise_dbm: float | None = None
    t_ns: int | None = None


@dataclass(frozen=True, slots=True)
class Frame:
    """An estimate that is fit for the solver."""

    estimate: Estimate
    channel: Channel
    arrived: float  # on time.perf_counter
    check_s: float  # counts as solver time, which runs from raw arrays to the design

    @property
    def nbytes(self) -> int:
        """At most: the raw arrays may be a copy of the checked ones."""
        return 2 * sum(array.nbytes for array in self.channel.arrays().values())


def check_frame(system: System, estimate: Estimate, arrived: float | None = None) -> Frame:
    """Raises FrameError for an estimate that must not reach the solver."""
    started = time.perf_counter()
    channel = check_channel(system, estimate.arrays, estimate.noise_dbm)
    return Frame(estimate, channel, arrived or started, time.perf_counter() - started)
