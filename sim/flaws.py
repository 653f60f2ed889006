"""A meter's answers as real instruments spoil them: late, repeated, and rounded."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from controller.model import Indices
from drivers.meters.base import Measurement


class FlawedMeter:
    """A function from a pattern to one receiver's answer, which counts its requests.

    Each answer is `lag` requests late, and with the chance `repeats` it is the last answer again.
    """

    def __init__(
        self,
        level_db: Callable[[Indices], float],
        rng: np.random.Generator,
        noise_db: float = 0.5,
        lag: int = 0,
        repeats: float = 0.0,
        step_db: float | None = None,
    ) -> None:
        self.requests = 0
        self._level_db, self._rng, self._noise_db = level_db, rng, noise_db
        self._repeats, self._step_db = repeats, step_db
        self._late: deque[Indices] = deque(maxlen=lag + 1)
        self._lag, self._last_db = lag, 0.0

    def __call__(self, pattern: Indices) -> Measurement:
        if not self.requests:
            self._late.extend([np.zeros_like(pattern)] * self._lag)
        self._late.append(pattern)
        if not self.requests or self._rng.random() >= self._repeats:
            level_db = float(self._level_db(self._late[0]) + self._rng.normal(0, self._noise_db))
            self._last_db = round(level_db / self._step_db) * self._step_db if self._step_db else level_db
        self.requests += 1
        return Measurement((self._last_db,))
