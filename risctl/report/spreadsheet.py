"""The records of several recordings as one CSV table."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from typing import Any, TextIO

from controller.events.course import Course
from controller.files.cells import as_text
from controller.recording import Recording, layout
from controller.recording.export import warn_of_empty_csv
from risctl.report.summary import SOUNDING_FIELDS, in_force, measured_entries

VERSION = 1
FIELDS = (
    *("run", "n", "seq", "status", "solver", "sum_rate", "power_db", "solve_ms", "boards_ms", "latency_ms"),
    *("late", "relay_operations", "applied_t_ns", "emulated", "error"),
    *("probes", *SOUNDING_FIELDS, "random_db", "gain_db"),
)


def write_csv(stream: TextIO, recordings: Mapping[str, Recording]) -> None:
    table = csv.writer(stream)
    table.writerow(("version", "recording", "time_s", "in_force", *FIELDS))
    for name, recording in recordings.items():
        warn_of_empty_csv(recording)
        for entry in measured_entries(recording, Course()):
            if entry.kind != layout.RECORD:
                continue
            time_s = (entry.t_ns - recording.started_t_ns) / 1e9
            row = (VERSION, name, time_s, in_force(entry.fields), *map(entry.fields.get, FIELDS))
            table.writerow(map(_cell, row))


def _cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value
