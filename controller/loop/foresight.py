"""`loop.predict`: design each frame for the middle of the time that its design will serve."""

from __future__ import annotations

import itertools
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from controller.config.schema import LoopTable
from controller.estimation.prediction import Predictor
from controller.events.journal import Journal
from controller.events.types import Record
from controller.frames import OLDEST_S, Frame
from controller.model import Channel, Design, System, sum_rate

SOLVERS_SHARE = 0.75  # of the budget, which it keeps however long a large frame takes to predict
_REMEMBERED = 9  # updates, for the lead
_NOTABLE_AGE_S = 0.015  # a clock that is behind looks the same as a slow estimator


class Foresight:
    """Puts the predictor around a solver, and measures how far ahead it must look. Safe from any thread."""

    def __init__(self, system: System, table: LoopTable, journal: Journal) -> None:
        self._system, self._table, self._journal = system, table, journal
        self._predictor, self._lock = Predictor(system), threading.Lock()
        self._delays_s = deque([table.budget_s], _REMEMBERED)  # from a frame's time to its design on the air
        self._times_s: deque[float] = deque(maxlen=_REMEMBERED)  # of the frames that were solved
        self._scoring_s = 0.0
        self._old_frames, self._told_of_age = 0, False

    @property
    def lead_s(self) -> float:
        if self._table.lead_ms is not None:
            return self._table.lead_ms / 1000
        gaps = [later - earlier for earlier, later in itertools.pairwise(self._times_s)]
        return statistics.median(self._delays_s) + max(statistics.median(gaps or [0.0]), 0.0) / 2

    def design(self, frame: Frame, solve: Callable[[Channel, float], Design], deadline: float) -> Design:
        """`solve` takes a channel and a deadline. The design's `sum_rate` is on the frame as it came."""
        started = time.perf_counter()
        with self._lock:
            self._times_s.append(frame.time_s)
            try:
                channel = self._predictor.predict(frame.channel, frame.time_s, self.lead_s)
            except (ArithmeticError, ValueError) as error:
                channel = frame.channel
                self._start_again(error)
        scoring_s = 0.0 if channel is frame.channel else self._scoring_s
        design = solve(
            channel, max(deadline - scoring_s, time.perf_counter() + SOLVERS_SHARE * (deadline - started))
        )
        given = design.sum_rate
        if channel is not frame.channel:
            started = time.perf_counter()
            given = sum_rate(self._system, frame.channel, design.codes, design.antennas, design.precoders)
            self._scoring_s = min(time.perf_counter() - started, 2 * self._scoring_s or 1)
        return replace(design, sum_rate=given, details=design.details | {"expected_rate": design.sum_rate})

    def served(self, record: Record, frame: Frame) -> None:
        """Call once a design is on the air."""
        if not (record.delivery and record.delivery.applied_t_ns):
            return
        latency_s, t_ns = record.delivery.latency_ms / 1000, frame.estimate.t_ns
        age_s = 0.0 if t_ns is None else (record.delivery.applied_t_ns - t_ns) / 1e9 - latency_s
        age_s = age_s if 0 < age_s < OLDEST_S else 0.0
        with self._lock:
            self._delays_s.append(latency_s + age_s)
            self._old_frames = self._old_frames + 1 if age_s > _NOTABLE_AGE_S else 0
        if self._old_frames == _REMEMBERED and self._table.lead_ms is None and not self._told_of_age:
            self._told_of_age = True
            self._journal.fault(
                "clock",
                f"by their t_ns, frames are {1000 * age_s:.0f} ms old on arrival, so prediction looks that "
                "much further ahead. If the sender's clock is just behind, that loses rate: synchronise "
                "the clocks, or set loop.lead_ms.",
            )

    def learn(self) -> None:
        """Do now, between frames, what the next would otherwise begin with."""
        with self._lock:
            try:
                self._predictor.learn()
            except (ArithmeticError, ValueError) as error:
                self._start_again(error)

    def _start_again(self, error: Exception) -> None:
        self._predictor = Predictor(self._system)
        self._journal.fault("predict", f"prediction failed with {error!r}, and learns the channel anew")
