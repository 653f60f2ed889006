"""What VNAs and spectrum analysers share: set up over SCPI, trigger one sweep, wait for it, read it."""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from drivers.errors import BoardError, MismatchError, PortError, RefusedError
from drivers.lines import Lines
from drivers.link import Link, has_baud
from drivers.meters.base import Measurement, Meter, MeterSpec
from drivers.scpi_dialogue import ERROR_QUEUE, StrictDialogue

_SLACK = 1.5  # times the sweep's time
_DIRECTIONS = 2  # a two-port calibration sweeps both ways, and the instrument states the time of one
_UNKNOWN_SWEEP_S = 10.0
_LONGEST_LEARNT_S = 120.0
_LONGEST_REPLY = 2**24
_BYTES_A_NUMBER = 20
_BUS_BAUD = 1_000_000  # what a network, USB or GPIB carries at the least
_OVERLOAD = re.compile(r"overload|over ?range", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """The commands of one family of instruments."""

    identity: str  # a pattern that its reply to *IDN? holds
    setup: tuple[str, ...]  # sent once; it must accept them
    wishes: tuple[str, ...]  # sent once, after `setup`; some models lack them
    trigger: tuple[str, ...]  # starts one sweep
    awaited: bool = True  # *OPC? must follow the trigger. Otherwise the data query waits by itself
    restarts: bool = False  # the trigger abandons a sweep that is under way
    data: str
    number: str | None  # NumPy's name for a number in its little-endian block; None for text
    columns: int  # numbers for each point
    frequency: str  # the path of CENT and SPAN
    points: str
    sweep_time: str | None
    bandwidth: str | None = None  # the query for the IF bandwidth, from which a sweep's time follows
    overload: tuple[str, int] | None = None  # a query, and the bits of its reply that mean overload
    errors: str = ERROR_QUEUE


class Setting(NamedTuple):
    """A key of the config, with the command that sets it."""

    key: str
    header: str
    value: float | None
    tolerance: float = 0.0


AnyDialect = TypeVar("AnyDialect", bound=Dialect)


class SweptMeter(Meter, Generic[AnyDialect]):
    """A SCPI instrument whose reading is one triggered sweep. A subclass tunes it and reads the sweep."""

    kind: str  # as messages name it
    dialects: Mapping[str, AnyDialect]
    overload_fix: str

    _dialect: AnyDialect
    _dialogue: StrictDialogue

    def __init__(self, spec: MeterSpec) -> None:
        super().__init__(spec)
        self._name = f"The {self.kind} on {spec.port}"
        if spec.model is not None and spec.model.lower() not in self.dialects:
            raise MismatchError(
                f"there is no {self.kind} model {spec.model!r}. Set `model` to one of "
                f"{', '.join(self.dialects)}, or remove it."
            )
        self._lines: Lines | None = None
        self._trigger: tuple[str, ...] = ()
        self._data_query = ""
        self._overload: tuple[str, int] | None = None
        self._points: int | None = None
        self._stated_s: float | None = None
        self._waited_s: float | None = None  # for the last sweep, even in vain. It outlasts a connection
        self._busy_until = 0.0  # with a sweep that was given up, behind which new commands wait

    def connect(self) -> str:
        self.close()
        spec, timeout_s = self.spec, self.spec.timeout_ms / 1000
        baud = spec.baud if has_baud(spec.port) else _BUS_BAUD
        self._lines = Lines(Link(spec.port, spec.baud, timeout_s), baud, _LONGEST_REPLY, self.stop)
        with self._closing_on_fault():
            self._dialogue = StrictDialogue(self._lines, self._name, timeout_s)
            identity = self._dialogue.identify(max(0.0, self._busy_until - monotonic()))
            model = self._recognise(identity)
            dialect = self._dialect = self.dialects[model]
            self._trigger, self._data_query = dialect.trigger, dialect.data
            self._dialogue.clear_errors(dialect.errors)
            self._require(*dialect.setup)
            refused = [command for command in dialect.wishes if self._refusal(command)]
            self._tune()
            self._learn_sweep()
            if not dialect.restarts:  # or a sweep from before could pass for the first reading
                self._dialogue.wait((), self._patience_s())
        sweep = "" if self._stated_s is None else f" in {self._stated_s:.3g} s"
        lacks = f". It refuses {' and '.join(refused)}" if refused else ""
        return f"{model}, {self._points or 'its'} point{'s' * (self._points != 1)}{sweep}: {identity}{lacks}"

    def measure(self) -> Measurement:
        if self._lines is None:
            raise PortError(f"{self._name} is not connected. Connect to it first.")
        with self._closing_on_fault():
            numbers = self._sweep()
            overloaded = self._check_status()
            columns = self._dialect.columns
            self._points = self._points or max(1, len(numbers) // columns)
            if len(numbers) != self._points * columns:
                what = f"{len(numbers)} numbers in place of {self._points * columns}"
                raise self._dialogue.garbled(self._data_query, what)
            measurement = self._interpret(numbers.reshape(-1, columns))
        if not overloaded:
            return measurement
        self.counters["overloads"] += 1
        return measurement._replace(warning=f"the {self.kind} is overloaded. {self.overload_fix}")

    def close(self) -> None:
        lines, self._lines = self._lines, None
        if lines is not None:
            lines.close()

    @abstractmethod
    def _tune(self) -> None:
        """Apply the config's settings."""

    @abstractmethod
    def _interpret(self, rows: np.ndarray) -> Measurement:
        """Turn a sweep's numbers, shaped (points, columns), into a measurement."""

    @contextmanager
    def _closing_on_fault(self) -> Iterator[None]:
        """Disconnect after any exception, Ctrl-C included, since a reply may still be on its way."""
        try:
            yield
        except BaseException:
            self.close()
            raise

    def _recognise(self, identity: str) -> str:
        if self.spec.model is not None:
            return self.spec.model.lower()
        for model, dialect in self.dialects.items():
            if re.search(dialect.identity, identity, re.IGNORECASE):
                return model
        raise MismatchError(
            f"{self._name} calls itself {identity!r}, which is no {self.kind} that risctl knows. Correct "
            f"`port` or `driver`, or set `model` to the one whose commands it takes: "
            f"{', '.join(self.dialects)}."
        )

    def _refusal(self, command: str) -> str | None:
        """Send `command`, and return the error that it causes, if any."""
        errors = self._dialogue.errors(after=[command])
        return next((error for error in errors if not _OVERLOAD.search(error)), None)

    def _require(self, *commands: str, fault: type[BoardError] = RefusedError) -> None:
        for command in commands:
            if error := self._refusal(command):
                raise fault(
                    f"{self._name} refuses {command!r} with {error}. Check that the config's settings and "
                    "`model` suit it, and that it is in its ordinary sweeping mode."
                )

    def _number(self, query: str | None) -> float | None:
        """The reply to `query` as a number, or None if the instrument does not know the query."""
        if query is None or (reply := self._dialogue.optional(query)) is None:
            return None
        try:
            if 0 <= (number := float(reply)) < 1e30:
                return number
        except ValueError:
            pass
        raise self._dialogue.garbled(query, repr(reply))

    def _set(self, *settings: Setting) -> None:
        """Apply those that have a value, and only then read them back.

        Without any error, an instrument clips a value, or moves the centre to make room for the span.
        """
        given = [(key, header, value, slack) for key, header, value, slack in settings if value is not None]
        self._require(*(f"{header} {value:.15g}" for _, header, value, _ in given), fault=MismatchError)
        for key, header, value, tolerance in given:
            held = self._number(f"{header}?")
            if held is not None and not math.isclose(held, value, rel_tol=1e-5, abs_tol=tolerance):
                raise MismatchError(
                    f"{self._name} holds {held:g} after {header} {value:g}. Set `{key}` so that the whole "
                    "sweep is within its range."
                )

    def _learn_sweep(self) -> None:
        dialect = self._dialect
        self._points = round(self._number(f"{dialect.points}?") or 0) or None
        self._stated_s = self._number(dialect.sweep_time)
        if self._stated_s is None and self._points and (bandwidth_hz := self._number(dialect.bandwidth)):
            self._stated_s = self._points / bandwidth_hz
        known = dialect.overload and self._dialogue.optional(dialect.overload[0]) is not None
        self._overload = dialect.overload if known else None

    def _patience_s(self) -> float:
        """How long to wait for a sweep: by its stated time, or by the last wait if that was longer."""
        if self._stated_s is None and self._waited_s is None:
            return _SLACK * _UNKNOWN_SWEEP_S
        return _SLACK * max(_DIRECTIONS * (self._stated_s or 0), min(self._waited_s or 0, _LONGEST_LEARNT_S))

    def _sweep(self) -> np.ndarray:
        started, patience_s = monotonic(), self._patience_s()
        try:
            if self._dialect.awaited:
                self._dialogue.wait(self._trigger, patience_s)
                numbers = self._read((), 0.0)
            else:
                numbers = self._read(self._trigger, patience_s)
        except BaseException:
            self._busy_until = started + patience_s
            self._waited_s = max(monotonic() - started, patience_s / _SLACK)  # so the next wait is no shorter
            raise
        self._waited_s = monotonic() - started
        return numbers

    def _read(self, after: tuple[str, ...], wait_s: float) -> np.ndarray:
        dialogue, query, number = self._dialogue, self._data_query, self._dialect.number
        size = (self._points or 1001) * self._dialect.columns * _BYTES_A_NUMBER
        try:
            if number is None:
                (text,) = dialogue.ask(query, after=after, wait_s=wait_s, size=size)
                if text.count("[") != text.count("]"):
                    raise ValueError
                return np.array(text.replace("[", "").replace("]", "").split(","), float)
            block = dialogue.block(query, after, wait_s, size)
            # As a number's top byte, LF would mean less than 1e-31. It stands in for a byte that was lost.
            if block.endswith(b"\n"):
                raise ValueError
            with np.errstate(invalid="ignore"):
                return np.frombuffer(block, number).astype(float)
        except ValueError:
            raise dialogue.garbled(query, "data that is cut short or garbled") from None

    def _check_status(self) -> bool:
        """Whether the sweep was overloaded. Raises if the instrument reports anything else."""
        dialogue, overloaded = self._dialogue, False
        if self._overload:
            query, bits = self._overload
            flag, first = dialogue.ask(query, dialogue.error_query)
            if not re.fullmatch(r"TRUE|FALSE|\+?\d{1,5}", flag):
                raise dialogue.garbled(query, repr(flag[:40]))
            overloaded = flag == "TRUE" or (flag != "FALSE" and bool(int(flag) & bits))
            errors = dialogue.errors(first)
        else:
            errors = dialogue.errors()
        if faults := [error for error in errors if not _OVERLOAD.search(error)]:
            raise BoardError(
                f"{self._name} reports {faults[0]}. Look at its screen, and check that no other program or "
                "person is using it."
            )
        return overloaded or bool(errors)

    def _plausible(self, values: np.ndarray, largest: float) -> np.ndarray:
        """Raise if a value is beyond ±`largest`, as SCPI's 9.91e37 for "no number" or shifted bytes are."""
        if not (sound := np.abs(values) <= largest).all():
            raise BoardError(
                f"{self._name} gives {values[~sound][0]:g}, which is no measurement. Check its cable, and "
                "that its screen shows a trace."
            )
        return values
