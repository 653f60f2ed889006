"""Running statistics of a run, in constant memory."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from controller.config.goal import Goal
from controller.events.ageing import NOTICE_KIND, Ageing
from controller.events.course import GIVEN_UP_STATES, HOLD_REASON, Course, score_of
from controller.events.histogram import Histogram
from controller.events.observers import Observer, Warn
from controller.events.trace import Trace
from controller.events.types import (
    IN_FORCE,
    BenchState,
    Delivery,
    Event,
    Held,
    Json,
    Notice,
    Reading,
    Record,
    Served,
)
from controller.frames import Frame
from controller.grouping import Groups
from controller.model import System


class Stages(NamedTuple):
    """Where one update's latency went, in ms."""

    total: float
    waiting: float
    solver: float
    boards: float

    @classmethod
    def of(cls, record: Record, delivery: Delivery) -> Stages:
        total, boards = delivery.latency_ms, delivery.boards_ms
        solver = 0.0 if record.search else record.solve_ms  # a search ends before latency starts
        return cls(total, max(0.0, total - solver - boards), solver, boards)


def meters_in_use(health: dict[str, Json]) -> dict[str, Json]:
    """Leave out the meters that a run has never tried to reach, as in a replay or with streamed CSI."""
    return {name: meter for name, meter in health.items() if meter["online"] or meter["trouble"]}


class Monitor(Observer):
    """What the view, the page and the metrics show. It scores a random design too, as the figure to beat."""

    name = "the view"
    needs_frames = True

    def __init__(self, system: System, groups: Groups, goal: Goal) -> None:
        self.rate = Histogram()
        self.expected_rate = Histogram()
        self.ageing = Ageing(system, groups)
        self.random_rate = self.ageing.random_rate
        self.solve_ms = Histogram()
        self.latency_ms = Histogram()
        self.rate_before_ascent = Histogram()
        self.converged = 0
        self.recent_rates: deque[float] = deque(maxlen=60)
        self.last_record: Record | None = None
        self.readings = 0
        self.last_reading: Reading | None = None
        self.course = Course(goal)
        self.recent_notices: deque[Notice] = deque(maxlen=20)
        self.recent_faults: deque[Notice] = deque(maxlen=20)
        self.recent_stages: deque[Stages] = deque(maxlen=200)
        self.held = Held(None, None)
        self.trace = Trace()
        self.delivered: Callable[[], float | None] = lambda: None  # only a simulated radio knows it
        self._warn: Warn = lambda kind, message: None

    def start(self, warn: Warn) -> None:
        self._warn = warn

    def on_event(self, event: Event) -> None:
        match event:
            case Notice():
                self.recent_notices.append(event)
                if event.level >= logging.WARNING:
                    self.recent_faults.append(event)
                return
            case Served():
                self._add(event.record, event.frame)
            case Reading():
                self._add_reading(event)
            case BenchState():
                self.held = event.held
                if event.reason in GIVEN_UP_STATES:
                    self.course.end()
                if event.csi_stale:
                    self.trace.add("outage", 1)
        self.trace.add("delivered", self.delivered())

    def _add_reading(self, reading: Reading) -> None:
        self.readings += 1
        self.last_reading, self.held = reading, Held(reading.codes, reading.antennas)
        self.course.add(reading.reason, reading.power_db)
        if reading.reason == HOLD_REASON:
            self.trace.add("hold", score_of(self.course.goal, reading.power_db))

    def _add(self, record: Record, frame: Frame | None) -> None:
        search = record.search
        self.course.end(search.score_db - search.gain_db if search and search.gain_db is not None else None)
        self.solve_ms.add(record.solve_ms)
        if record.held:
            self.held = record.held
            self.trace.add("outage", 1)
        # The frames of `solve` are unrelated, and a superseded one overtakes an older frame.
        if frame and record.status not in ("solved", "superseded"):
            self._age(record, frame)
        if record.status not in (*IN_FORCE, "solved"):
            return
        if record.delivery:
            self.latency_ms.add(record.delivery.latency_ms)
            self.recent_stages.append(Stages.of(record, record.delivery))
            self.held = Held(record.codes, record.antennas)
        if (design := record.design) and frame:
            if "rate_before_ascent" in design.details:
                self.rate_before_ascent.add(design.details["rate_before_ascent"])
                self.converged += design.details["converged"]
            if (expected := design.details.get("expected_rate")) is not None:
                self.expected_rate.add(expected)
                self.trace.add("expected", expected)
            self.ageing.add_random(frame.channel)
            if record.delivery and not record.tracking:
                self.ageing.add_design(design, record.delivery.latency_ms, bool(record.sounding))
            self.rate.add(design.sum_rate)
            self.recent_rates.append(design.sum_rate)
            self.trace.add("rate", self.rate.last)
            self.trace.add("random", self.random_rate.last)
        if search:
            self.trace.add("score", search.score_db)
        self.last_record = record

    def _age(self, record: Record, frame: Frame) -> None:
        if record.tracking:
            self.ageing.skip_frame()
            return
        advised = self.ageing.advice
        self.trace.add("next", self.ageing.add_frame(frame.time_s, frame.channel))
        if self.ageing.advice and not advised:
            self._warn(NOTICE_KIND, self.ageing.advice)
