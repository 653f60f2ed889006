"""What a recording says was measured: its goal, its readings, and the figures of searches and soundings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from controller.config.goal import Goal
from controller.errors import InputError
from controller.events.course import GIVEN_UP_STATES, Course
from controller.recording import Recording, layout
from controller.recording.reader import Entry, Fields

SOUNDING_FIELDS = ("measured_rate", "fit_error_db", "check_error_db")


def number(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and abs(value) < 1e100 else None


def levels(value: Any) -> list[float]:
    """A list with each receiver's power, or an empty one if the value is no such list."""
    return value if isinstance(value, list) and None not in map(number, value) else []


def goal_of(recording: Recording) -> Goal:
    """The recorded goal. Keys that a later release added are passed over."""
    table = recording.config.get("goal", {})
    if isinstance(table, dict):
        table = {key: value for key, value in table.items() if key in Goal.model_fields}
    try:
        return Goal.model_validate(table)
    except ValidationError:
        raise InputError(f"the [goal] in {recording.path} makes no sense. Copy the file again.") from None


def measured_entries(recording: Recording, course: Course) -> Iterator[Entry]:
    """All but the CSI, with `course` following the readings. Each record is as `with_figures` gives it."""
    for entry in recording.entries({layout.RECORD, layout.READING, layout.STATE, layout.FAULT}):
        fields = entry.fields
        if entry.kind == layout.READING:
            course.add(str(fields.get("reason")), levels(fields.get("power_db")))
        elif entry.kind == layout.STATE and fields.get("reason") in GIVEN_UP_STATES:
            course.end()
        elif entry.kind == layout.RECORD:
            entry = entry._replace(fields=with_figures(fields))
            course.end(number(entry.fields.get("random_db")))
        yield entry


def with_figures(record: Fields) -> Fields:
    """A record with its sounding's figures at the top, and with those that follow from its own."""
    if (power_db := number(record.get("power_db"))) is not None:
        record = {"score_db": power_db, "powers_db": [power_db]} | record  # older records have neither
        return record | {"random_db": _less(record["score_db"], record.get("gain_db"))}
    if not isinstance(sounding := record.get("sounding"), dict):
        return record
    figures = {name: sounding.get(name) for name in ("probes", *SOUNDING_FIELDS)}
    return figures | {"rate_shortfall": _less(record.get("sum_rate"), figures["measured_rate"])} | record


def _less(first: Any, second: Any) -> float | None:
    return None if number(first) is None or number(second) is None else first - second
