"""What each of the report's figures shows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import accumulate

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from risctl.report.canvas import Canvas, Drawing, short_name
from risctl.report.comparing import baseline, differences
from risctl.report.series import Timeline
from risctl.report.summary import COMPARED, Summary
from risctl.report.tables import words_for

# For each measure that is drawn over time, the one that is drawn beside it as open squares.
BESIDE = {"sum_rate": "measured_rate", "next_rate": "expected_rate", "score_db": "random_db"}
TIME_UNITS = ((3 * 86400, 86400, "days"), (3 * 3600, 3600, "hours"), (600, 60, "minutes"), (0, 1, "s"))

Runs = Sequence[Summary]


def drawings(runs: Runs) -> dict[str, Drawing]:
    """Each figure for which the recordings have data, by the name of its files."""
    wanted: dict[str, Drawing] = {
        f"{measure}-over-time": partial(_achieved, measure=measure)
        for measure in BESIDE
        if any(run.achieved[measure] or run.not_in_force[measure] for run in runs)
    }
    for measure in (*COMPARED, "readings"):
        if any(run.samples[measure].count > 1 for run in runs):
            wanted[f"{measure}-distribution"] = partial(_distribution, measure=measure)
        if measure in COMPARED and any(differences(runs, measure)):
            wanted[f"{measure}-difference"] = partial(_difference, measure=measure)
    if any(run.last_search for run in runs):
        wanted["last-search"] = _search
    if any(run.readings for run in runs):
        wanted["readings-over-time"] = _readings
    if any(run.serves_frames for run in runs):
        if any(run.latency for run in runs):
            wanted |= {"latency-distribution": _latency_distribution, "latency-over-time": _latency}
        if any(any(run.events.values()) for run in runs):
            wanted["misses-over-time"] = _events
    if any(run.relays for run in runs):
        wanted["relays-over-time"] = _relays
    return wanted


def _time_axis(canvas: Canvas) -> float:
    """Label the time axis in a unit that suits it, and return the seconds in that unit."""
    longest = max(run.duration_s for run in canvas.runs)
    unit_s, name = next((size, name) for least, size, name in TIME_UNITS if longest >= least)
    canvas.axes.set_xlabel(f"Time from the start, {name}")
    canvas.axes.update_datalim([(0, 1), (longest / unit_s, 1)], updatey=False)
    canvas.axes.margins(x=0.01)
    return unit_s


def _label(runs: Runs, measure: str) -> str:
    word, unit = words_for(runs, "score_db" if measure == "readings" else measure)
    return f"{'Sum rate' if measure == 'sum_rate' else word.capitalize()}, {unit}"


def _means(timeline: Timeline, unit_s: float) -> tuple[list[float], list[float]]:
    """The time and the mean of each slice."""
    slices = timeline.slices()
    return [piece.middle_s / unit_s for piece in slices], [piece.mean for piece in slices]


def _trace(canvas: Canvas, run: Summary, series: str, timeline: Timeline, unit_s: float) -> None:
    """A dot and a bar for each slice. No line joins them, so that an outage shows as a gap."""
    bars = [(piece.low, piece.high) for piece in timeline.slices()]
    canvas.plot(run, series, *_means(timeline, unit_s), "o", bars, ms=5 if len(bars) < 40 else 3, mew=0)


def _achieved(canvas: Canvas, measure: str) -> None:
    unit_s, beside = _time_axis(canvas), BESIDE[measure]
    for run in canvas.runs:
        _trace(canvas, run, measure, run.achieved[measure], unit_s)
        canvas.plot(run, "not in force", *_means(run.not_in_force[measure], unit_s), "x", ms=5, alpha=0.6)
        times, means = _means(run.achieved[beside], unit_s)
        canvas.plot(run, beside, times, means, "s", ms=7 if len(times) < 40 else 4, fillstyle="none")
    canvas.axes.set_ylabel(_label(canvas.runs, "score_db" if measure == "score_db" else "sum_rate"))


def _distribution(canvas: Canvas, measure: str) -> None:
    for run in canvas.runs:
        if steps := run.samples[measure].cumulative():
            values, shares = zip((run.samples[measure].lowest, 0.0), *steps, strict=True)
            canvas.plot(run, measure, values, shares, canvas.dashes(run), drawstyle="steps-post")
    canvas.axes.set(xlabel=_label(canvas.runs, measure), ylabel="Cumulative probability")


def _difference(canvas: Canvas, measure: str) -> None:
    base = baseline(canvas.runs, measure)
    assert base
    ticks: list[str] = []
    canvas.level(base, "baseline", 0.0, canvas.ink(base))
    for run, found in zip(canvas.runs, differences(canvas.runs, measure), strict=True):
        if found:
            mean, pairing = found.mean, "paired" if found.shared_frames else "unpaired"
            ends = [(mean.value - mean.margin, mean.value + mean.margin)]
            canvas.plot(run, pairing + ", rough" * mean.rough, [len(ticks)], [mean.value], "_", ends, ms=14)
            ticks.append(pairing + "\n(rough)" * mean.rough)
    canvas.axes.set_xticks(range(len(ticks)), ticks)
    canvas.axes.set_xlim(-0.5, len(ticks) - 0.5)
    canvas.axes.set_xlabel(f"Against “{short_name(base)}”, with 95% intervals")
    canvas.axes.set_ylabel(_label(canvas.runs, measure).replace(", ", ":\ndifference, "))


def _search(canvas: Canvas) -> None:
    for run in canvas.runs:
        for series, fill in (("chosen", "full"), ("random", "none")):
            points = [point for point in run.last_search if point.random == (series == "random")]
            numbers, levels = [point.number for point in points], [point.score_db for point in points]
            canvas.plot(run, series, numbers, levels, "o", fillstyle=fill, ms=3, mew=0.5, alpha=0.7)
        numbers, best = [p.number for p in run.last_search], [p.best_db for p in run.last_search]
        canvas.plot(run, "best so far", numbers, best, "-", drawstyle="steps-post")
        if run.last_random_db is not None:
            canvas.level(run, "random_db", run.last_random_db, canvas.ink(run))
    canvas.axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    canvas.axes.set(
        xlabel="Reading (hollow: random; dashed: their mean)", ylabel=_label(canvas.runs, "score_db")
    )


def _readings(canvas: Canvas) -> None:
    unit_s = _time_axis(canvas)
    for run in canvas.runs:
        _trace(canvas, run, "readings", run.readings, unit_s)
    canvas.axes.set_ylabel(_label(canvas.runs, "readings"))


def _logarithmic(axes: Axes, which: str, steps: Sequence[float] = (1.0,)) -> None:
    """Make an axis logarithmic, with plain labels in place of mathtext."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _latency_steps(runs: Runs) -> tuple[float, ...]:
    wholes = [run.latency.whole() for run in runs if run.latency]
    ends = [end for whole in wholes for end in (whole.low, whole.high)] + [run.interval_ms for run in runs]
    return (1, 2, 5) if max(ends) < 1000 * min(ends) else (1,)


def _intervals(canvas: Canvas, upright: bool) -> None:
    alike = len({run.interval_ms for run in canvas.runs}) == 1
    for run in (run for run in canvas.runs if run.latency):
        canvas.level(run, "interval_ms", run.interval_ms, "#333333" if alike else canvas.ink(run), upright)


def _latency_distribution(canvas: Canvas) -> None:
    for run in canvas.runs:
        latencies = run.stages["latency_ms"]
        if bins := latencies.bins()[::-1]:
            shares = [100 * slower / latencies.count for slower in accumulate(count for _, count in bins)]
            times = [ms for ms, _ in bins]
            canvas.plot(run, "latency_ms", times, shares, "o-", drawstyle="steps-post", markevery=[0], ms=4)
    _intervals(canvas, upright=True)
    _logarithmic(canvas.axes, "x", steps=_latency_steps(canvas.runs))
    _logarithmic(canvas.axes, "y")
    canvas.axes.set(xlabel="Latency, ms", ylabel="Updates at least this slow, %")


def _latency(canvas: Canvas) -> None:
    unit_s = _time_axis(canvas)
    for run in canvas.runs:
        _trace(canvas, run, "latency_ms", run.latency, unit_s)
    _intervals(canvas, upright=False)
    _logarithmic(canvas.axes, "y", steps=_latency_steps(canvas.runs))
    canvas.axes.set_ylabel("Latency, ms")


def _events(canvas: Canvas) -> None:
    unit_s, runs = _time_axis(canvas), canvas.runs
    for index, run in enumerate(runs):
        offset = 0.8 * ((index + 0.5) / len(runs) - 0.5)
        for row, (kind, timeline) in enumerate(run.events.items()):
            times, _ = _means(timeline, unit_s)
            canvas.plot(
                run, kind, times, [row + offset] * len(times), "|", ms=max(4, 20 / len(runs)), mew=1.5
            )
    kinds = list(runs[0].events)
    canvas.axes.set_yticks(range(len(kinds)), kinds)
    canvas.axes.set_ylim(len(kinds) - 0.5, -0.5)


def _relays(canvas: Canvas) -> None:
    unit_s = _time_axis(canvas)
    for run in canvas.runs:
        slices = run.relay_count.slices()
        times, counts = [piece.last_s / unit_s for piece in slices], [piece.high for piece in slices]
        canvas.plot(run, "relay_operations", [0, *times], [0, *counts], "-", drawstyle="steps-post")
    canvas.axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    canvas.axes.yaxis.set_major_formatter("{x:,.0f}")
    canvas.axes.set_ylabel("Operations so far")
