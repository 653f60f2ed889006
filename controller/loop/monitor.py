"""Running statistics of a run, in constant memory."""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.csi.frame import Frame
from controller.grouping import Groups
from controller.loop.journal import IN_FORCE, Event, Notice, Record, Served
from controller.loop.trace import Trace
from controller.model import System, even_precoders, sum_rate

BINS_PER_E = 200  # percentiles are good to half a per cent


class Spread:
    """The mean and percentiles of positive values."""

    def __init__(self) -> None:
        self.count = 0
        self.last = math.nan
        self._total = 0.0
        self._bins: Counter[int] = Counter()

    def add(self, value: float) -> None:
        self._bins[round(math.log(max(value, 1e-9)) * BINS_PER_E)] += 1
        self._total += value
        self.last = value
        self.count += 1

    @property
    def mean(self) -> float:
        return self._total / self.count if self.count else math.nan

    def count_up_to(self, value: float) -> int:
        return sum(
            count for index, count in self._bins.copy().items() if index <= math.log(value) * BINS_PER_E
        )

    def percentile(self, percent: float) -> float:
        bins = sorted(self._bins.copy().items())
        left = sum(count for _, count in bins) * percent / 100
        for index, count in bins:
            if (left := left - count) <= 0:
                return math.exp(index / BINS_PER_E)
        return math.nan


class Stages(NamedTuple):
    """Where one update's latency went, in ms."""

    total: float
    waiting: float
    solver: float
    boards: float

    @classmethod
    def of(cls, record: Record) -> Stages:
        total, boards = record["latency_ms"], record.get("boards_ms", 0.0)
        solver = 0.0 if "power_db" in record else record["solve_ms"]  # a search ends before latency starts
        return cls(total, max(0.0, total - solver - boards), solver, boards)


class Monitor:
    """An observer. It also scores a random design on each frame, as the figure to beat."""

    def __init__(self, system: System, groups: Groups) -> None:
        self.rate = Spread()
        self.random_rate = Spread()
        self.solve_ms = Spread()
        self.latency_ms = Spread()
        self.rate_before_ascent = Spread()
        self.converged = 0
        self.recent_rates: deque[float] = deque(maxlen=60)
        self.last_record: Record | None = None
        self.recent_notices: deque[Notice] = deque(maxlen=20)
        self.recent_faults: deque[Notice] = deque(maxlen=20)
        self.recent_stages: deque[Stages] = deque(maxlen=200)
        self.held: Record = {"codes": None, "antennas": None}
        self.trace = Trace()
        self.delivered: Callable[[], float | None] = lambda: None  # only a simulated radio knows it
        self._system = system
        self._groups = groups
        self._even = even_precoders(system)
        self._rng = np.random.default_rng(0)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Notice):
            self.recent_notices.append(event)
            if event.level >= logging.WARNING:
                self.recent_faults.append(event)
            return
        if isinstance(event, Served):
            self._add(event.record, event.frame)
        else:
            self.held = event.state["held"]
            if event.state["csi_stale"]:
                self.trace.add("outage", 1)
        self.trace.add("delivered", self.delivered())

    def _add(self, record: Record, frame: Frame | None) -> None:
        if "solve_ms" in record:
            self.solve_ms.add(record["solve_ms"])
        if record["status"] == "failed":
            self.held = record["held"]
            self.trace.add("outage", 1)
        if record["status"] not in (*IN_FORCE, "solved"):
            return
        if "latency_ms" in record:
            self.latency_ms.add(record["latency_ms"])
            self.recent_stages.append(Stages.of(record))
            self.held = {"codes": record["codes"], "antennas": record["antennas"]}
        if "rate_before_ascent" in record:
            self.rate_before_ascent.add(record["rate_before_ascent"])
            self.converged += record["converged"]
        if frame is not None:
            self.random_rate.add(self._score_random(frame))
            self.rate.add(record["sum_rate"])
            self.recent_rates.append(record["sum_rate"])
            self.trace.add("rate", self.rate.last)
            self.trace.add("random", self.random_rate.last)
        self.trace.add("power", record.get("power_db"))
        self.last_record = record

    def _score_random(self, frame: Frame) -> float:
        system = self._system
        codes = self._rng.integers(len(system.states), size=self._groups.count)[self._groups.of_element]
        return sum_rate(system, frame.channel, codes, system.random_antennas(self._rng), self._even)
