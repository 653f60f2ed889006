"""Any number of values in a fixed amount of memory, with their extremes kept."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from risctl.confidence import Mean, mean_of

MAX_SLICES = 500
MAX_FRAMES = 50_000


@dataclass(slots=True)
class Slice:
    """The values of a stretch of time."""

    count: int = 0
    total: float = 0.0
    low: float = math.inf
    high: float = -math.inf
    first_s: float = math.inf
    last_s: float = -math.inf

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def middle_s(self) -> float:
        return (self.first_s + self.last_s) / 2

    def absorb(self, other: Slice) -> None:
        self.count += other.count
        self.total += other.total
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.first_s, self.last_s = min(self.first_s, other.first_s), max(self.last_s, other.last_s)


class Timeline:
    """Slices double in width whenever there are too many. Times may step back, as a clock can."""

    def __init__(self) -> None:
        self.width_s = 2.0**-20
        self._slices: dict[int, Slice] = {}

    def __bool__(self) -> bool:
        return bool(self._slices)

    def add(self, time_s: float, value: float) -> None:
        self._put(math.floor(time_s / self.width_s), Slice(1, value, value, value, time_s, time_s))
        while len(self._slices) > MAX_SLICES:
            narrow, self._slices = self._slices, {}
            self.width_s *= 2
            for index, piece in narrow.items():
                self._put(index // 2, piece)

    def slices(self) -> list[Slice]:
        return [self._slices[index] for index in sorted(self._slices)]

    def whole(self) -> Slice:
        whole = Slice()
        for piece in self._slices.values():
            whole.absorb(piece)
        return whole

    def _put(self, index: int, piece: Slice) -> None:
        if (held := self._slices.setdefault(index, piece)) is not piece:
            held.absorb(piece)


class Sample:
    """One measure's values over a run: their distribution, their mean's interval, and each frame's value."""

    def __init__(self) -> None:
        self.count = 0
        self.by_frame: dict[int, float] = {}  # by the frame's checksum, in order of time
        self.stride = 1  # only checksums that it divides are kept, so that long runs keep the same frames
        self._by_order, self._by_value = Timeline(), Timeline()  # with those in the place of time

    def add(self, value: float) -> None:
        self._by_order.add(self.count, value)
        self._by_value.add(value, value)
        self.count += 1

    def add_frame(self, checksum: int, value: float) -> None:
        if checksum % self.stride == 0:
            self.by_frame[checksum] = value
        while len(self.by_frame) > MAX_FRAMES:
            self.stride *= 2
            self.by_frame = {key: kept for key, kept in self.by_frame.items() if key % self.stride == 0}

    @property
    def lowest(self) -> float:
        return self._by_value.whole().low

    def cumulative(self) -> list[tuple[float, float]]:
        """Rising values, each with the exact share of all values that are no higher."""
        slices = self._by_value.slices()
        counts = accumulate(piece.count for piece in slices)
        return [(piece.high, count / self.count) for piece, count in zip(slices, counts, strict=True)]

    def percentile(self, percent: int) -> float:
        """By nearest rank: never too low, and at most one slice too high."""
        return next(value for value, share in self.cumulative() if share >= percent / 100)

    def mean(self) -> Mean | None:
        """None for fewer than two values."""
        if self.count < 2:
            return None
        slices, mean = self._by_order.slices(), self._by_order.whole().mean
        weight = len(slices) / self.count  # the last slice may be short, and then counts for less
        return mean_of(np.array([mean + (piece.mean - mean) * piece.count * weight for piece in slices]))
