"""The events of a run. docs/messages.md describes the JSON of each."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from controller.frames import Frame
from controller.model import Complex, Design
from drivers.base import UNCONNECTED, State

Json = dict[str, Any]
Status = Literal["applied", "solved", "unverified", "failed", "error", "superseded"]

IN_FORCE = ("applied", "unverified")  # the statuses of a design that the boards took
OUTCOMES = ("applied", "solved", "unverified", "failed", "error", "superseded", "dropped", "rejected")
EVENT_BYTES = 2048  # of an event's own objects, without its arrays


def milliseconds(seconds: float) -> float:
    return round(seconds * 1000, 4)


def _parts(values: Complex) -> Json:
    return {"re": values.real.tolist(), "im": values.imag.tolist()}


def precoders_of(record: Json) -> tuple[Complex, ...]:
    return tuple(np.array(p["re"], float) + 1j * np.array(p["im"], float) for p in record["precoders"])


class Held(NamedTuple):
    """What the boards hold. A part that is unknown is None."""

    codes: State | None
    antennas: State | None

    def json(self) -> Json:
        return {
            "codes": self.codes and list(self.codes),
            "antennas": self.antennas and [None if a == UNCONNECTED else a for a in self.antennas],
        }


class Delivery(NamedTuple):
    """How a design's way to the boards went."""

    latency_ms: float
    applied_t_ns: int | None
    late: bool
    boards_ms: float
    relay_operations: int


class SoundingReport(NamedTuple):
    """The quality of a sounding. The last two are None until its design has been checked by a probe."""

    probes: int
    duration_ms: float
    fit_error_db: float
    moved: bool
    measured_rate: float | None = None
    check_error_db: float | None = None


class TrackingReport(NamedTuple):
    """What the tracker has learnt of the channel."""

    probes: int  # since the last record
    doppler_hz: float
    snr_db: float  # of a probe through a random pattern
    error_db: float  # of the cascade's estimate, over the cascade's power


class SearchReport(NamedTuple):
    """What a search by power measured."""

    power_db: float  # of receiver 0
    probes: int
    powers_db: list[float]
    score_db: float
    gain_db: float | None = None  # the score over that of random patterns
    held_out_db: float | None = None  # the model's RMS error on readings that it had not seen


class Stamp(NamedTuple):
    """A published record's place in its run."""

    run: str
    n: int
    emulated: bool


class Record(NamedTuple):
    """What became of one frame, or of one search. Each stage makes a new record with its own part added."""

    seq: int
    status: Status
    solver: str
    solve_ms: float
    codes: State = ()  # empty if the solver failed
    antennas: State = ()
    design: Design | None = None  # a search by power has none
    search: SearchReport | None = None
    sounding: SoundingReport | None = None
    tracking: TrackingReport | None = None
    delivery: Delivery | None = None
    held: Held | None = None  # if it failed
    error: str | None = None
    repaired: bool = False  # it failed, and the boards took it later
    stamp: Stamp | None = None

    def json(self) -> Json:
        fields: Json = {"v": 1, "seq": self.seq, "status": self.status, "solver": self.solver}
        if self.codes:
            fields |= {"codes": list(self.codes), "antennas": list(self.antennas)}
        if design := self.design:
            fields["precoders"] = [_parts(precoder) for precoder in design.precoders]
            fields["sum_rate"] = design.sum_rate
        if self.search:
            fields |= self.search._asdict()
        fields["solve_ms"] = self.solve_ms
        if design:
            fields |= design.details
        if self.sounding:
            fields["sounding"] = self.sounding._asdict()
        if self.tracking:
            fields["tracking"] = self.tracking._asdict()
        if self.delivery:
            fields |= self.delivery._asdict()
        if self.held:
            fields["held"] = self.held.json()
        if self.error:
            fields["error"] = self.error
        if self.repaired:
            fields["repaired"] = True
        return fields | self.stamp._asdict() if self.stamp else fields

    @property
    def nbytes(self) -> int:
        arrays = (*self.design.precoders, *self.design.trace.values()) if self.design else ()
        return EVENT_BYTES + 16 * len(self.codes) + sum(array.nbytes for array in arrays)


@dataclass(frozen=True, slots=True)
class Served:
    """A published record, with its frame for the observers that ask for frames."""

    record: Record
    frame: Frame | None = None

    @property
    def nbytes(self) -> int:
        return self.record.nbytes + (self.frame.nbytes if self.frame else 0)


@dataclass(frozen=True, slots=True)
class BenchState:
    """What the boards hold and how they are, on each change that has no record, and once a second."""

    run: str
    emulated: bool
    reason: str
    board: str | None
    held: Held
    design: Record | None  # in force
    csi_stale: bool
    relay_operations: int
    dropped: int
    rejected: int
    boards: dict[str, Json]
    meters: dict[str, Json] = field(default_factory=dict)  # the config's [[meters]]
    t_ns: int = field(default_factory=time.time_ns)

    def json(self) -> Json:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if not self.meters:
            del fields["meters"]
        return {"v": 1, **fields, "held": self.held.json(), "design": self.design and self.design.json()}

    @property
    def nbytes(self) -> int:
        return EVENT_BYTES + 8 * len(self.held.codes or ()) + (self.design.nbytes if self.design else 0)


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """One measurement, taken wholly while the boards held these codes and antennas."""

    run: str
    n: int  # its number among the run's readings
    emulated: bool
    reason: str  # what it was taken for, such as "power", "sounding" or "hold"
    t_ns: int  # Unix time of its end
    codes: State
    antennas: State
    power_db: tuple[float, ...]  # one for each receiver
    channel: Complex | None  # (receivers, transmitters), perhaps with subcarriers in front
    noise_dbm: float | None

    def json(self) -> Json:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        lists = {name: list(fields[name]) for name in ("codes", "antennas", "power_db")}
        return {"v": 1, **fields, **lists, "channel": None if self.channel is None else _parts(self.channel)}

    @property
    def nbytes(self) -> int:
        return EVENT_BYTES + 8 * len(self.codes) + (0 if self.channel is None else self.channel.nbytes)


@dataclass(frozen=True, slots=True)
class Notice:
    """A fault, or with level INFO a piece of news."""

    kind: str
    message: str
    level: int = logging.WARNING
    t_ns: int = field(default_factory=time.time_ns)

    @property
    def nbytes(self) -> int:
        return EVENT_BYTES + len(self.message)


Event = Served | BenchState | Reading | Notice
