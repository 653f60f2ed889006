"""The records of several recordings as one CSV table."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

from controller.files.cells import as_text
from controller.recording import Recording
from controller.recording.export import warn_of_empty_csv
from risctl.report.aged import AgedRecords
from risctl.report.measured import SOUNDING_FIELDS, levels, with_figures
from risctl.report.summary import Summary, in_force

VERSION = 1
FIELDS = (
    *("run", "n", "seq", "status", "solver", "sum_rate", "power_db", "solve_ms", "boards_ms", "latency_ms"),
    *("late", "relay_operations", "applied_t_ns", "emulated", "error"),
    *("probes", *SOUNDING_FIELDS, "score_db", "random_db", "gain_db", "held_out_db"),
)


def write_csv(stream: TextIO, recordings: Mapping[str, Recording], runs: Sequence[Summary]) -> None:
    """`runs` are their summaries, which say what further columns there is something for."""
    receivers, fields = max(run.receivers for run in runs), list(FIELDS)
    if any(run.achieved["expected_rate"] or run.not_in_force["expected_rate"] for run in runs):
        fields.append("expected_rate")
    if any(run.achieved["next_rate"] for run in runs):
        fields += ["next_rate", "coherence_s", "coherence_bound"]
    table = csv.writer(stream)
    powers = [f"powers_db_{receiver}" for receiver in range(receivers)]
    table.writerow(("version", "recording", "time_s", "in_force", *fields, *powers))
    for name, recording in recordings.items():
        warn_of_empty_csv(recording)
        for entry in AgedRecords(recording):
            record, time_s = with_figures(entry.fields), (entry.t_ns - recording.started_t_ns) / 1e9
            powers_db = [*levels(record.get("powers_db")), *[None] * receivers][:receivers]
            row = (VERSION, name, time_s, in_force(record), *map(record.get, fields), *powers_db)
            table.writerow(map(_cell, row))


def _cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value
