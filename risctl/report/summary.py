"""What one recording says, gathered in bounded memory."""

from __future__ import annotations

import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controller.config.schema import LoopTable
from controller.events.ageing import NOTICE_KIND
from controller.events.coherence import Coherence
from controller.events.course import Course, Point, score_name, score_of
from controller.events.histogram import Histogram
from controller.events.types import IN_FORCE
from controller.recording import Recording, layout
from controller.recording.reader import Fields
from risctl.report.aged import AgedRecords
from risctl.report.measured import goal_of, levels, measured_entries, number
from risctl.report.series import Sample, Timeline

MEASURES = (
    *("sum_rate", "expected_rate", "next_rate", "measured_rate", "rate_shortfall"),
    *("score_db", "random_db", "gain_db", "held_out_db"),
)
COMPARED = ("sum_rate", "next_rate", "measured_rate", "score_db")
STAGES = ("latency_ms", "solve_ms", "boards_ms")
LISTED_AT_EACH_END = 25
MAX_NAMES = 40
MAX_TEXT = 400


def in_force(record: Fields) -> bool:
    return record.get("status") in IN_FORCE


def shortened(text: str, limit: int = MAX_TEXT) -> str:
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[-(limit // 2) :]}"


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


def name_of_score(runs: Sequence[Summary]) -> str:
    """What to call the scores of several recordings: power, unless one has a goal of its own."""
    return "power" if all(score_name(run.goal) == "power" for run in runs) else "score"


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
        self.samples = {measure: Sample() for measure in (*COMPARED, "readings")}
        self.stages = {stage: Histogram() for stage in STAGES}
        self.latency = Timeline()
        self.confirmed = self.late = self.longest_miss = self._miss = 0
        self.faults, self.news = Faults(), Faults()
        self.relays_for_designs = self.relays = 0
        self.relay_count = Timeline()
        self.unserved: dict[str, int] = {}  # frames without a record, as far as the states tell
        self.events = {kind: Timeline() for kind in ("late", "not in force", "fault")}
        self.goal = goal_of(recording)
        self.searches = 0
        self.receivers = 0  # the most that a record has
        self.powers: defaultdict[int, Timeline] = defaultdict(Timeline)  # after each search, by receiver
        self.last_search: list[Point] = []
        self.last_random_db: float | None = None
        self.readings = Timeline()
        self.reasons: Counter[str] = Counter()
        self.coherence: Coherence | None = None  # at the end
        self.advice: str | None = None  # if the loop was too slow for the channel
        self._course = Course(self.goal)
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
        self._age(AgedRecords(recording))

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

    def _age(self, records: AgedRecords) -> None:
        if records.trouble:
            self.shortcomings.append(shortened(records.trouble))
        if not records.ageing:
            return
        for entry in records:
            if (rate := number(entry.fields.get("next_rate"))) is not None:
                self.achieved["next_rate"].add((entry.t_ns - self.started_t_ns) / 1e9, rate)
                self.samples["next_rate"].add(rate)
            if isinstance(checksum := entry.fields.get("frame_checksum"), int) and in_force(entry.fields):
                for measure in COMPARED:
                    if (value := number(entry.fields.get(measure))) is not None:
                        self.samples[measure].add_frame(checksum, value)
        self.coherence, self.advice = records.ageing.coherence, self.advice or records.ageing.advice

    def _reading(self, reading: Fields, t_ns: int, time_s: float) -> None:
        self.reasons[_bounded_name(reading.get("reason"), self.reasons)] += 1
        if (score_db := score_of(self.goal, levels(reading.get("power_db")))) is not None:
            self.readings.add(time_s, score_db)
            self.samples["readings"].add(score_db)

    def _search(self, record: Fields, time_s: float) -> None:
        self.searches += 1
        self.last_search, self.last_random_db = self._course.points(), self._course.random_db
        powers_db = levels(record.get("powers_db"))
        self.receivers = max(self.receivers, len(powers_db))
        for receiver, level_db in enumerate(powers_db[:MAX_NAMES] if in_force(record) else ()):
            self.powers[receiver].add(time_s, level_db)

    def _record(self, record: Fields, t_ns: int, time_s: float) -> None:
        self.statuses[_bounded_name(record.get("status"), self.statuses)] += 1
        self.solvers[_bounded_name(record.get("solver", "unknown"), self.solvers)] += 1
        confirmed, late = in_force(record), bool(record.get("late"))
        if "power_db" in record:
            self._search(record, time_s)
        for measure, timeline in (self.achieved if confirmed else self.not_in_force).items():
            if (value := number(record.get(measure))) is not None:
                timeline.add(time_s, value)
                if confirmed and measure in COMPARED:
                    self.samples[measure].add(value)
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
        if kind == NOTICE_KIND:  # said once, at the top
            self.advice = fault.message
        elif (number(fields.get("level")) or logging.WARNING) < logging.WARNING:
            self.news.add(fault)
        else:
            self.faults.add(fault)
            self.events["fault"].add(time_s, 1)
