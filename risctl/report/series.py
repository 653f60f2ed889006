"""Any number of values in a fixed amount of memory, with their extremes kept."""

from __future__ import annotations

import math
from dataclasses import dataclass

MAX_SLICES = 500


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
