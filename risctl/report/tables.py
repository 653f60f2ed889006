"""The report's tables, with a column for each recording."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from controller.config.schema import LoopTable
from controller.events.course import goal_in_words
from controller.events.histogram import Histogram
from risctl.confidence import Mean
from risctl.report.comparing import baseline, differences
from risctl.report.series import Sample, Timeline
from risctl.report.summary import COMPARED, Summary, name_of_score, shortened

NOTHING = "–"
STAGE_NAMES = {"latency_ms": "Latency", "solve_ms": "Solver", "boards_ms": "Boards"}
UNITS = {
    "sum_rate": ("rate", "bit/s/Hz"),
    "expected_rate": ("expected rate", "bit/s/Hz"),
    "next_rate": ("rate on the next frame", "bit/s/Hz"),
    "measured_rate": ("measured rate", "bit/s/Hz"),
    "rate_shortfall": ("shortfall", "bit/s/Hz"),
    "random_db": ("level of random patterns", "dB"),
    "gain_db": ("gain over random", "dB"),
    "held_out_db": ("model error", "dB"),
}

Runs = Sequence[Summary]


class Row(NamedTuple):
    """A row of a table, with a cell for each recording."""

    name: str
    cells: list[str]
    differs: bool = False


def utc(t_ns: int) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=t_ns // 1000)
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[:-3]


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds < 600 else str(timedelta(seconds=round(seconds)))


def _rows(runs: Runs, cells: dict[str, Callable[[Summary], str]]) -> list[Row]:
    return [Row(name, [cell(run) for run in runs]) for name, cell in cells.items()]


def _share(count: int, whole: int) -> str:
    """A count with its percentage, which never rounds a rare event to none, nor nearly all to all."""
    if not 0 < count < whole:
        return f"{count:,}"
    percent = 100 * count / whole
    shown = "<0.1" if percent < 0.1 else ">99.9" if percent > 99.9 else f"{percent:.3g}"
    return f"{count:,} ({shown}%)"


def overview(runs: Runs) -> list[Row]:
    frames = any(run.serves_frames for run in runs)
    cells: dict[str, Callable[[Summary], str]] = {
        "Started, UTC": lambda run: utc(run.started_t_ns)[:-4],
        "Length": lambda run: duration(run.duration_s),
    }
    if frames or any(run.records for run in runs):
        cells |= {
            "Solver used" if frames else "Search used": lambda run: ", ".join(run.solvers) or NOTHING,
            "Records": lambda run: f"{run.records:,}",
            "Designs in force": lambda run: _share(run.confirmed, run.records),
        }
    if frames:
        cells["Frames dropped"] = lambda run: _unserved(run, "dropped")
        cells["Frames rejected"] = lambda run: _unserved(run, "rejected")
    if name_of_score(runs) != "power":
        cells["Goal"] = lambda run: shortened(goal_in_words(run.goal))
    if any(run.reasons for run in runs):
        cells["Readings"] = lambda run: f"{run.reasons.total():,}"
    return _rows(runs, cells | {"Faults": lambda run: f"{run.faults.count:,}"})


def _unserved(run: Summary, cause: str) -> str:
    return f"{run.unserved[cause]:,}" if cause in run.unserved else NOTHING


def rates(runs: Runs) -> list[Row]:
    rows = _spread_rows([run.achieved["sum_rate"] for run in runs], *UNITS["sum_rate"])
    rows += _where_known(runs, "expected_rate", "next_rate", "measured_rate", "rate_shortfall")
    if any(run.coherence for run in runs):
        rows.append(Row("Coherence time, at the end", [str(run.coherence or NOTHING) for run in runs]))
    return rows


def searches(runs: Runs) -> list[Row]:
    name, receivers = name_of_score(runs), max(len(run.powers) for run in runs)
    rows = _spread_rows([run.achieved["score_db"] for run in runs], name, "dB")
    for receiver in range(receivers if name != "power" or receivers > 1 else 0):
        means = [_spread(run.powers.get(receiver, Timeline()))[0] for run in runs]
        rows.append(Row(f"Mean power at receiver {receiver}, dB", means))
    return rows + _where_known(runs, "gain_db", "random_db", "held_out_db")


def _where_known(runs: Runs, *measures: str) -> list[Row]:
    """The rows of each of these measures that some recording has."""
    known = [measure for measure in measures if any(run.achieved[measure] for run in runs)]
    return [row for m in known for row in _spread_rows([run.achieved[m] for run in runs], *UNITS[m])]


def readings(runs: Runs) -> list[Row]:
    reasons = sorted({reason for run in runs for reason in run.reasons})
    return _spread_rows([run.readings for run in runs], "reading", "dB") + [
        Row(f"Taken for “{reason}”", [_share(run.reasons[reason], run.reasons.total()) for run in runs])
        for reason in reasons
    ]


def words_for(runs: Runs, measure: str) -> tuple[str, str]:
    """The name and the unit of a measure."""
    return (UNITS | {"score_db": (name_of_score(runs), "dB"), "readings": ("reading", "dB")})[measure]


def statistics(runs: Runs, measure: str) -> list[Row]:
    """Percentiles, and for a measure of designs the intervals. Readings of chosen patterns have none."""
    (word, unit), samples = words_for(runs, measure), [run.samples[measure] for run in runs]
    rows = [Row(f"{word.capitalize()}, {unit}: 5% / median / 95%", [_tails(each) for each in samples])]
    if measure not in COMPARED or not (base := baseline(runs, measure)):
        return rows
    rows.append(Row(f"Mean {word}, with its 95% interval", [_interval(each.mean()) for each in samples]))
    if any(found := differences(runs, measure)):
        cells = [
            f"{_interval(each.mean, '+')}, {_pairing(each.shared_frames)}" if each else NOTHING
            for each in found
        ]
        rows.append(Row(f"{word.capitalize()}, less that of {base.name}", cells))
    return rows


def _tails(sample: Sample) -> str:
    return " / ".join(f"{sample.percentile(p):.2f}" for p in (5, 50, 95)) if sample.count else NOTHING


def _interval(mean: Mean | None, sign: str = "") -> str:
    """With more decimals where the margin would round to nothing."""
    if not mean:
        return NOTHING
    places = min(4, max(2, -math.floor(math.log10(mean.margin)))) if mean.margin > 1e-9 else 2
    return f"{mean.value:{sign}z.{places}f} ± {mean.margin:.{places}f}" + " or more" * mean.rough


def _pairing(shared_frames: int) -> str:
    return f"on {shared_frames:,} shared frames" if shared_frames else "unpaired"


def _spread_rows(timelines: list[Timeline], word: str, unit: str) -> list[Row]:
    columns = [_spread(timeline) for timeline in timelines]
    return [
        Row(f"{which} {word}, {unit}", [column[place] for column in columns])
        for place, which in enumerate(("Mean", "Lowest", "Highest"))
    ]


def _spread(timeline: Timeline) -> list[str]:
    whole = timeline.whole()
    return [f"{value:.2f}" for value in (whole.mean, whole.low, whole.high)] if timeline else [NOTHING] * 3


def latency(runs: Runs) -> list[Row]:
    return [Row("Interval, ms", [f"{run.interval_ms:g}" for run in runs])] + [
        Row(f"{name}, ms: median / 99% / worst", [_percentiles(run.stages[stage]) for run in runs])
        for stage, name in STAGE_NAMES.items()
    ]


def _percentiles(times: Histogram) -> str:
    return " / ".join(f"{times.percentile(p):.2f}" for p in (50, 99, 100)) if times.count else NOTHING


def deadlines(runs: Runs) -> list[Row]:
    return _rows(
        runs,
        {
            "Confirmed in time": lambda run: _share(run.confirmed - run.late, run.records),
            "Confirmed late": lambda run: _share(run.late, run.records),
            "Not confirmed": lambda run: _share(run.records - run.confirmed, run.records),
            "Most misses in a row": lambda run: f"{run.longest_miss:,}",
        },
    )


def statuses(runs: Runs) -> list[Row]:
    names = sorted({status for run in runs for status in run.statuses})
    return [Row(name, [_share(run.statuses[name], run.records) for run in runs]) for name in names]


def relays(runs: Runs) -> list[Row]:
    return _rows(
        runs,
        {
            "Relay operations": lambda run: f"{run.relays:,}",
            "For designs": lambda run: f"{run.relays_for_designs:,}",
            "For repairs, probes and the rest": lambda run: f"{run.relays - run.relays_for_designs:,}",
            "Per minute": lambda run: (
                f"{60 * run.relays / run.duration_s:,.1f}" if run.duration_s else NOTHING
            ),
        },
    )


def config(runs: Runs) -> list[Row]:
    """A recording holds only the keys that were given, but the loop's defaults are worth knowing."""
    defaults = dict(_leaves("loop", LoopTable().model_dump(mode="json", exclude_none=True)))
    return _compared([dict(_leaves("", run.config)) for run in runs], defaults)


def versions(runs: Runs) -> list[Row]:
    return _compared([run.versions for run in runs], {})


def _compared(columns: list[dict[str, Any]], defaults: dict[str, Any]) -> list[Row]:
    rows = []
    for key in sorted({key for column in columns for key in column}):
        values = [column.get(key, defaults.get(key)) for column in columns]
        absent = f"{_shown(defaults[key])} (default)" if key in defaults else "not set"
        cells = [_shown(column[key]) if key in column else absent for column in columns]
        rows.append(Row(key, cells, any(value != values[0] for value in values)))
    return rows


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else shortened(json.dumps(value, ensure_ascii=False), 4000)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _leaves(f"{name}[{index}]", item)
    else:
        yield name, value
