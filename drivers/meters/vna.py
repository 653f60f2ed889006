"""Vector network analysers. One S-parameter of channel 1 is the channel, and its points are subcarriers."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.errors import BoardError, MismatchError
from drivers.meters.base import Measurement, MeterSpec
from drivers.meters.swept import Dialect, Setting, SweptMeter
from drivers.scpi_dialogue import EVENT_REGISTER, StrictDialogue

_LARGEST_GAIN = 1e6
_NO_SPAN_HZ = 1000.0  # some VNAs have a least span. This much is still one frequency
_OLDEST_LIBREVNA = (1, 6)
_MOST_TRACES = 64


class Trace(NamedTuple):
    """How to reach a trace of the wanted parameter."""

    create: tuple[str, ...]  # sent once; empty if the instrument has such a trace
    select: tuple[str, ...]  # sent with each trigger, since a touch on the screen selects another


def _named_trace(catalogue: str, define: str, dialogue: StrictDialogue, parameter: str) -> Trace:
    """Find or add a trace on a VNA that names them. `catalogue` lists each name with its parameter."""
    listed = [word.strip() for word in (dialogue.optional(catalogue) or "").split(",")]
    for name, measured in zip(listed[::2], listed[1::2], strict=False):
        if measured.upper() == parameter and re.fullmatch(r"[\w .-]+", name, re.ASCII):
            return Trace((), (f"CALC1:PAR:SEL '{name}'",))
    name = f"risctl_{parameter}"
    return Trace((define.format(name=name, parameter=parameter),), (f"CALC1:PAR:SEL '{name}'",))


def _numbered_trace(dialogue: StrictDialogue, parameter: str) -> Trace:
    """Find or add a trace on a VNA that numbers them. If it cannot count them, redefine the first."""
    reply = (dialogue.optional("CALC1:PAR:COUN?") or "").lstrip("+")
    count = min(int(reply), _MOST_TRACES) if reply.isdecimal() else 0
    for trace in range(1, 1 + max(count, 1)):
        if dialogue.optional(f"CALC1:PAR{trace}:DEF?") == parameter:
            return Trace((), (f"CALC1:PAR{trace}:SEL",))
    new = count + 1
    add = [f"CALC1:PAR:COUN {new}"] if count else []
    return Trace((*add, f"CALC1:PAR{new}:DEF {parameter}"), (f"CALC1:PAR{new}:SEL",))


def _librevna_trace(dialogue: StrictDialogue, parameter: str) -> Trace:
    """Find or add the trace that is named after the parameter, and make it show that parameter live."""
    create = [] if dialogue.optional("DEV:MODE?") in (None, "VNA") else ["DEV:MODE VNA"]
    define = f"VNA:TRAC:PARAM {parameter} {parameter}"
    if parameter not in (dialogue.optional("VNA:TRAC:LIST?") or parameter).upper().split(","):
        return Trace((*create, f"VNA:TRAC:NEW {parameter}", define), ())
    for query, wanted, command in (
        ("PARAM", parameter, define),
        ("TYPE", "OVERWRITE", f"VNA:TRAC:TYPE {parameter} OVERWRITE"),
        ("PAUSED", "FALSE", f"VNA:TRAC:RESUME {parameter}"),
    ):
        if dialogue.optional(f"VNA:TRAC:{query}? {parameter}") not in (None, wanted):
            create.append(command)
    return Trace(tuple(create), ())


@dataclass(frozen=True, kw_only=True)
class VnaDialect(Dialect):
    """The commands of one family of VNAs."""

    find_trace: Callable[[StrictDialogue, str], Trace]
    linear_sweep: tuple[str, ...] = ("SENS1:SWE:TYPE LIN",)
    columns: int = 2
    frequency: str = "SENS1:FREQ"
    points: str = "SENS1:SWE:POIN"
    sweep_time: str | None = "SENS1:SWE:TIME?"
    bandwidth: str | None = "SENS1:BWID?"


_ENA = VnaDialect(
    identity=r"(Keysight|Agilent)[^,]*, *E50[67]\d",
    setup=("TRIG:SOUR BUS", "FORM:DATA REAL", "FORM:BORD SWAP"),
    wishes=("INIT1:CONT OFF", "ABOR", "SENS1:AVER OFF"),
    find_trace=_numbered_trace,
    trigger=("INIT1", "TRIG:SING"),  # *OPC? does not wait for a plain TRIG
    data="CALC1:DATA:SDAT?",
    number="<f8",
    bandwidth="SENS1:BAND?",
)
DIALECTS = {
    "pna": VnaDialect(
        identity=r"(Keysight|Agilent)[^,]*, *(N52\d\d|E83[56]\d|E508\d|[PM]9[348]\d\d|P50\d\d)",
        setup=("TRIG:SOUR IMM", "FORM REAL,64", "FORM:BORD SWAP"),
        wishes=("SENS1:SWE:MODE HOLD", "ABOR", "SENS1:AVER OFF"),
        find_trace=partial(_named_trace, "CALC1:PAR:CAT:EXT?", "CALC1:PAR:DEF:EXT '{name}','{parameter}'"),
        trigger=("SENS1:SWE:MODE SING",),
        data="CALC1:DATA? SDATA",
        number="<f8",
    ),
    "ena": _ENA,
    "copper-mountain": replace(
        _ENA,
        identity=r"^\W*(CMT|Copper ?Mountain|Planar)",
        setup=("TRIG:SOUR BUS", "FORM:DATA ASC"),  # binary needs HiSLIP
        data="CALC1:SEL:DATA:SDAT?",
        number=None,
        bandwidth="SENS1:BWID?",
    ),
    "rohde-schwarz": VnaDialect(
        identity=r"(Rohde|R&S)[^,]*, *Z[NV]",
        setup=("INIT1:CONT OFF", "FORM REAL,32", "FORM:BORD SWAP"),
        wishes=("SENS1:AVER OFF", "SENS1:SWE:COUN 1"),
        find_trace=partial(_named_trace, "CALC1:PAR:CAT?", "CALC1:PAR:SDEF '{name}','{parameter}'"),
        trigger=("INIT1:IMM",),
        data="CALC1:DATA? SDATA",
        number="<f4",
        overload=("STAT:QUES:INT:HARD:COND?", 0b1000),
    ),
    "librevna": VnaDialect(
        identity="LibreVNA",
        setup=("VNA:ACQ:AVG 1",),
        wishes=(),
        find_trace=_librevna_trace,
        trigger=("VNA:ACQ:SINGLE TRUE",),
        restarts=True,
        data="VNA:TRAC:DATA? {parameter}",
        number=None,
        columns=3,
        linear_sweep=("VNA:SWEEP FREQUENCY", "VNA:SWEEPTYPE LIN"),
        frequency="VNA:FREQ",
        points="VNA:ACQ:POINTS",
        sweep_time=None,
        bandwidth="VNA:ACQ:IFBW?",
        overload=("DEV:STA:ADCOVER?", 1),
        errors=EVENT_REGISTER,
    ),
}


class Vna(SweptMeter[VnaDialect]):
    """One S-parameter, as the channel from one transmitter to one receiver.

    `frequency_hz` alone means that one frequency. Otherwise the sweep keeps what the config does not name.
    """

    has_phase = True
    kind = "VNA"
    dialects = DIALECTS
    overload_fix = "Lower its source's power, or put an attenuator in front of its port."

    def __init__(self, spec: MeterSpec) -> None:
        super().__init__(spec)
        self._parameter = "S21" if spec.parameter is None else spec.parameter.upper()
        if not re.fullmatch(r"S([1-9]{2}|\d{4}|\d\d?_\d\d?)", self._parameter, re.ASCII):
            raise MismatchError(f'{spec.parameter!r} is no S-parameter. Write one as in parameter = "S21".')
        if spec.points == 1 and spec.span_hz:
            raise MismatchError("one point has no span. Remove `span_hz`, or raise `points`.")
        alone = spec.frequency_hz is not None and spec.span_hz is None and spec.points is None
        self._one_frequency = alone or spec.points == 1

    def _recognise(self, identity: str) -> str:
        if "librevna" in identity.lower():
            version = re.search(r", *v?(\d+)\.(\d+)[^,]*$", identity)
            if not version or (int(version[1]), int(version[2])) < _OLDEST_LIBREVNA:
                raise MismatchError(
                    f"{self._name} calls itself {identity!r}. Before version 1.6, LibreVNA-GUI cannot say "
                    "when a sweep is complete. Update it to 1.6 or later."
                )
            if "not connected" in identity.lower():
                raise BoardError(f"{self._name} is a LibreVNA-GUI with no device. Plug the LibreVNA in.")
        return super()._recognise(identity)

    def _tune(self) -> None:
        trace = self._dialect.find_trace(self._dialogue, self._parameter)
        self._require(*trace.create, *trace.select, fault=MismatchError)
        self._trigger = (*trace.select, *self._dialect.trigger)
        self._data_query = self._dialect.data.format(parameter=self._parameter)
        self._tune_sweep()

    def _tune_sweep(self) -> None:
        spec, dialect = self.spec, self._dialect
        span, span_hz, points = f"{dialect.frequency}:SPAN", spec.span_hz, spec.points
        if spec.frequency_hz or span_hz:
            for command in dialect.linear_sweep:  # other kinds ignore the span, or space points unevenly
                self._refusal(command)
        if self._one_frequency:  # as near to no span and one point as this VNA goes
            span_hz, points = 1 if self._refusal(f"{span} 0") else 0, None
            if self._refusal(f"{dialect.points} 1"):
                self._require(f"{dialect.points} 2", fault=MismatchError)
        elif span_hz:  # first too, since the old span may not fit the new centre
            self._refusal(f"{span} {span_hz:.15g}")
        self._set(
            Setting("frequency_hz", f"{dialect.frequency}:CENT", spec.frequency_hz),
            Setting("span_hz", span, span_hz, _NO_SPAN_HZ),
            Setting("points", dialect.points, points),
        )

    def _interpret(self, rows: np.ndarray) -> Measurement:
        real, imaginary = self._plausible(rows[:, -2:], _LARGEST_GAIN).T
        gains = real + 1j * imaginary
        if self._one_frequency or len(gains) == 1:
            return Measurement.of_channel(gains.mean().reshape(1, 1))
        return Measurement.of_channel(gains.reshape(-1, 1, 1))
