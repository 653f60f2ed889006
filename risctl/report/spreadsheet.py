"""The records of several recordings as one CSV table."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from typing import Any, TextIO

from controller.files.cells import as_text
from controller.recording import Recording, layout
from controller.recording.export import warn_of_empty_csv
from risctl.report.measured import SOUNDING_FIELDS, levels, with_figures
from risctl.report.summary import in_force

VERSION = 1
FIELDS = (
    *("run", "n", "seq", "status", "solver", "sum_rate", "power_db", "solve_ms", "boards_ms", "latency_ms"),
    *("late", "relay_operations", "applied_t_ns", "emulated", "error"),
    *("probes", *SOUNDING_FIELDS, "score_db", "random_db", "gain_db", "held_out_db"),
)


def write_csv(stream: TextIO, recordings: Mapping[str, Recording], receivers: int) -> None:
    """The last columns are the powers of so many receivers."""
    table = csv.writer(stream)
    powers = [f"powers_db_{receiver}" for receiver in range(receivers)]
    table.writerow(("version", "recording", "time_s", "in_force", *FIELDS, *powers))
    for name, recording in recordings.items():
        warn_of_empty_csv(recording)
        for entry in recording.entries({layout.RECORD}):
            record, time_s = with_figures(entry.fields), (entry.t_ns - recording.started_t_ns) / 1e9
            powers_db = [*levels(record.get("powers_db")), *[None] * receivers][:receivers]
            row = (VERSION, name, time_s, in_force(record), *map(record.get, FIELDS), *powers_db)
            table.writerow(map(_cell, row))


def _cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value
