"""One estimate of the channel, before and after it is checked."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from controller.model import Channel, System, check_channel

OLDEST_S = 0.25  # a stamp further from the arrival is from a clock that is set differently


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
    time_s: float  # when it was measured, on a scale that is steady within a run

    @property
    def nbytes(self) -> int:
        """At most: the raw arrays may be a copy of the checked ones."""
        return 2 * sum(array.nbytes for array in self.channel.arrays().values())


def check_frame(
    system: System, estimate: Estimate, arrived: float | None = None, time_s: float | None = None
) -> Frame:
    """Raises FrameError for an estimate that must not reach the solver. Its default time is its arrival."""
    started = time.perf_counter()
    channel = check_channel(system, estimate.arrays, estimate.noise_dbm)
    arrived = arrived or started
    return Frame(
        estimate, channel, arrived, time.perf_counter() - started, arrived if time_s is None else time_s
    )


class FrameClock:
    """Puts a stream's frames on time.perf_counter, by their stamps where those can be believed.

    Stamps have none of the network's jitter. A clock that is set differently gives only their spacing.
    """

    def __init__(self) -> None:
        self._last_ns: int | None = None
        self._last_s = 0.0

    def time_of(self, t_ns: int | None, arrived: float) -> float:
        time_s = arrived
        if t_ns is not None:
            age_s = (time.time_ns() - t_ns) / 1e9 - (time.perf_counter() - arrived)
            follows = self._last_s + (t_ns - self._last_ns) / 1e9 if self._last_ns is not None else -math.inf
            if self._last_s < follows and abs(follows - arrived) < OLDEST_S:
                time_s = follows
            elif 0 < age_s < OLDEST_S and t_ns != self._last_ns:
                time_s -= age_s
        self._last_ns, self._last_s = t_ns, time_s
        return time_s
