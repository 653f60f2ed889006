"""Values over the recent past, as means in slots of time, so that a fast loop takes no more room."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from itertools import takewhile

SLOT_S = 0.1
SLOTS = 600


class Trace:
    """Named series over the last minute. One thread adds, and any may read."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._started = clock()
        self._slots: deque[tuple[int, dict[str, tuple[float, int]]]] = deque(maxlen=SLOTS)

    @property
    def elapsed_s(self) -> float:
        return self._clock() - self._started

    def add(self, name: str, value: float | None) -> None:
        if value is None or not math.isfinite(value):
            return
        slot = int(self.elapsed_s / SLOT_S)
        if not self._slots or self._slots[-1][0] != slot:
            self._slots.append((slot, {}))
        sums = self._slots[-1][1]
        total, count = sums.get(name, (0.0, 0))
        sums[name] = (total + value, count + 1)

    def since(self, first_slot: int) -> list[dict[str, float]]:
        newest_first = takewhile(lambda entry: entry[0] >= first_slot, reversed(self._slots.copy()))
        return [
            {"slot": slot, "t": round(slot * SLOT_S, 3)}
            | {name: round(total / count, 4) for name, (total, count) in sums.copy().items()}
            for slot, sums in reversed(list(newest_first))
        ]
