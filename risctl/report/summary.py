"""What one recording says, gathered in one pass."""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from controller.config.schema import LoopTable
from controller.events.course import GIVEN_UP_STATES, Course, Point, shown_db
from controller.events.histogram import Histogram
from controller.events.types import IN_FORCE
from controller.recording import Recording, layout
from controller.recording.reader import Entry, Fields
from risctl.report.series import Timeline

MEASURES = ("sum_rate", "power_db", "measured_rate", "rate_shortfall", "random_db", "gain_db")
SOUNDING_FIELDS = ("measured_rate", "fit_error_db", "check_error_db")
STAGES = ("latency_ms", "solve_ms", "boards_ms")
LISTED_AT_EACH_END = 25
MAX_NAMES = 40
MAX_TEXT = 400


def number(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and abs(value) < 1e100 else None


def in_force(record: Fields) -> bool:
    return record.get("status") in IN_FORCE


def shortened(text: str, limit: int = MAX_TEXT) -> str:
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[-(limit // 2) :]}"


def _level_db(reading: Fields) -> float | None:
    given = reading.get("power_db")
    usable = isinstance(given, list) and given and None not in map(number, given)
    return shown_db(reading["power_db"]) if usable else None


def measured_entries(recording: Recording, course: Course) -> Iterator[Entry]:
    """All but the CSI, with `course` following the readings. Each record gains what was measured of it."""
    for entry in recording.entries({layout.RECORD, layout.READING, layout.STATE, layout.FAULT}):
        fields = entry.fields
        if entry.kind == layout.READING and (level_db := _level_db(fields)) is not None:
            course.add(str(fields.get("reason")), level_db)
        elif entry.kind == layout.STATE and fields.get("reason") in GIVEN_UP_STATES:
            course.end()
        elif entry.kind == layout.RECORD:
            course.end()
            entry = entry._replace(fields=_measured(fields, course) | fields)
        yield entry


def _measured(record: Fields, course: Course) -> Fields:
    if (power_db := number(record.get("power_db"))) is not None:
        return {"random_db": course.random_db, "gain_db": course.gain_db(power_db)}
    if not isinstance(sounding := record.get("sounding"), dict):
        return {}
    fields = {name: sounding.get(name) for name in ("probes", *SOUNDING_FIELDS)}
    predicted, measured = number(record.get("sum_rate")), number(fields["measured_rate"])
    return (
        fields if predicted is None or measured is None else fields | {"rate_shortfall": predicted - measured}
    )


@dataclass(frozen=True)
class Fault:
    t_ns: int
    time_s: float
    kind: str
    message: str


@dataclass
class FaultKind:
    first: Fault
    last: Fault
    count: int = 0


class Faults:
    """All are counted, and the first and the last few are kept."""

    def __init__(self) -> None:
        self.count = 0
        self.kinds: dict[str, FaultKind] = {}
        self.first: list[Fault] = []
        self.last: deque[Fault] = deque(maxlen=LISTED_AT_EACH_END)

    @property
    def unlisted(self) -> int:
        return self.count - len(self.first) - len(self.last)

    def add(self, fault: Fault) -> None:
        self.count += 1
        kind = self.kinds.setdefault(_bounded_name(fault.kind, self.kinds), FaultKind(fault, fault))
        kind.count += 1
        kind.last = fault
        (self.first if len(self.first) < LISTED_AT_EACH_END else self.last).append(fault)


def _bounded_name(name: Any, known: dict[str, Any]) -> str:
    text = shortened(str(name), 60)
    return text if text in known or len(known) < MAX_NAMES else "(others)"


class Summary:
    """The counts, series and faults of one recording, in bounded memory."""

    def __init__(self, name: str, recording: Recording) -> None:
        self.name = name
        self.config, self.versions = recording.config, recording.versions
        self.started_t_ns = recording.started_t_ns
        self.shortcomings = recording.shortcomings()
        loop = self.config.get("loop")
        interval_ms = number(loop.get("interval_ms")) if isinstance(loop, dict) else None
        self.interval_ms = interval_ms or LoopTable().interval_ms
        self.duration_s = 0.0
        self.emulated = False
        self.statuses: Counter[str] = Counter()
        self.solvers: Counter[str] = Counter()
        self.achieved = {measure: Timeline() for measure in MEASURES}
        self.not_in_force = {measure: Timeline() for measure in MEASURES}
        self.stages = {stage: Histogram() for stage in STAGES}
        self.latency = Timeline()
        self.confirmed = self.late = self.longest_miss = self._miss = 0
        self.faults, self.news = Faults(), Faults()
        self.relays_for_designs = self.relays = 0
        self.relay_count = Timeline()
        self.unserved: dict[str, int] = {}  # frames without a record, as far as the states tell
        self.events = {kind: Timeline() for kind in ("late", "not in force", "fault")}
        self.searches = 0
        self.last_search: list[Point] = []
        self.last_random_db: float | None = None
        self.readings = Timeline()
        self.reasons: Counter[str] = Counter()
        self._course = Course()
        takers = {
            layout.RECORD: self._record,
            layout.READING: self._reading,
            layout.STATE: self._state,
            layout.FAULT: self._fault,
        }
        for entry in measured_entries(recording, self._course):
            time_s = (entry.t_ns - self.started_t_ns) / 1e9
            self.duration_s = max(self.duration_s, time_s)
            self.emulated |= bool(entry.fields.get("emulated"))
            takers[entry.kind](entry.fields, entry.t_ns, time_s)

    @property
    def records(self) -> int:
        return self.statuses.total()

    @property
    def serves_frames(self) -> bool:
        """False if all that it holds are searches by power and readings, which have no rate or deadline."""
        return self.records > self.searches or not (self.searches or self.reasons)

    @property
    def has_antennas(self) -> bool:
        system = self.config.get("system")
        return bool(self.relays) or (isinstance(system, dict) and system.get("antennas", 1) != 1)

    def _reading(self, reading: Fields, t_ns: int, time_s: float) -> None:
        self.reasons[_bounded_name(reading.get("reason"), self.reasons)] += 1
        if (level_db := _level_db(reading)) is not None:
            self.readings.add(time_s, level_db)

    def _record(self, record: Fields, t_ns: int, time_s: float) -> None:
        self.statuses[_bounded_name(record.get("status"), self.statuses)] += 1
        self.solvers[_bounded_name(record.get("solver", "unknown"), self.solvers)] += 1
        confirmed, late = in_force(record), bool(record.get("late"))
        if "power_db" in record:
            self.searches += 1
            self.last_search, self.last_random_db = self._course.points(), self._course.random_db
        for measure, timeline in (self.achieved if confirmed else self.not_in_force).items():
            if (value := number(record.get(measure))) is not None:
                timeline.add(time_s, value)
        # A failed write has a latency too, but it is the time to give up.
        for stage in STAGES if confirmed else ("solve_ms",):
            if (value := number(record.get(stage))) is not None:
                self.stages[stage].add(value)
                if stage == "latency_ms":
                    self.latency.add(time_s, value)
        self.confirmed += confirmed
        self.late += confirmed and late
        missed = late or not confirmed
        self._miss = self._miss + 1 if missed else 0
        self.longest_miss = max(self.longest_miss, self._miss)
        if missed:
            self.events["late" if confirmed else "not in force"].add(time_s, 1)
        self.relays_for_designs += math.floor(number(record.get("relay_operations")) or 0)
        self._count_relays(self.relays_for_designs)

    def _state(self, state: Fields, t_ns: int, time_s: float) -> None:
        self._count_relays(math.floor(number(state.get("relay_operations")) or 0))
        for cause in ("dropped", "rejected"):
            if (count := number(state.get(cause))) is not None:
                self.unserved[cause] = max(self.unserved.get(cause, 0), math.floor(count))

    def _count_relays(self, at_least: int) -> None:
        """States count repairs too, but come less often than records and may overtake them."""
        self.relays = max(self.relays, at_least)
        self.relay_count.add(self.duration_s, self.relays)  # a time that never steps back

    def _fault(self, fields: Fields, t_ns: int, time_s: float) -> None:
        kind, message = str(fields.get("kind", "unknown")), str(fields.get("message", ""))
        fault = Fault(t_ns, time_s, shortened(kind, 60), shortened(message))
        if (number(fields.get("level")) or logging.WARNING) < logging.WARNING:
            self.news.add(fault)
        else:
            self.faults.add(fault)
            self.events["fault"].add(time_s, 1)
