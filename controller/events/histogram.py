"""The distribution of any number of values, in a fixed amount of memory."""

from __future__ import annotations

import math

BIN_RATIO = 1.005


class Histogram:
    """Positive values in bins half a per cent wide. One thread adds, and any may read."""

    def __init__(self) -> None:
        self.count = 0
        self.total = 0.0
        self.last = math.nan
        self._bins: dict[int, tuple[float, int]] = {}

    def add(self, value: float) -> None:
        index = math.floor(math.log(max(value, 1e-9), BIN_RATIO))
        largest, count = self._bins.get(index, (value, 0))
        self._bins[index] = max(largest, value), count + 1
        self.total += value
        self.last = value
        self.count += 1

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan

    def bins(self) -> list[tuple[float, int]]:
        """The largest value of each bin, and its count, in rising order."""
        return sorted(self._bins.copy().values())

    def count_up_to(self, value: float) -> int:
        return sum(count for largest, count in self.bins() if largest <= value)

    def percentile(self, percent: int) -> float:
        """By nearest rank: never too low, and at most one bin too high."""
        bins = self.bins()
        left = sum(count for _, count in bins) * percent
        for largest, count in bins:
            if (left := left - 100 * count) <= 0:
                return largest
        return math.nan
