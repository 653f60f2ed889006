"""The report's figures, as SVG."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from risctl.report.series import Timeline
from risctl.report.summary import Summary, name_of_score, shortened

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#555555")
STYLE = {
    "text.parse_math": False,  # a file's name may hold dollar signs
    "svg.fonttype": "none",  # the browser has fonts for more scripts
    "svg.hashsalt": "risctl",
    "path.simplify": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "font.size": 9,
    "lines.linewidth": 1.2,
}
# For each measure that has a figure, the one that is drawn beside it as open squares.
BESIDE = {"sum_rate": "measured_rate", "score_db": "random_db"}
TIME_UNITS = ((3 * 86400, 86400, "days"), (3 * 3600, 3600, "hours"), (600, 60, "minutes"), (0, 1, "s"))

Runs = Sequence[Summary]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def draw_all(runs: Runs) -> dict[str, bytes]:
    """Draw each figure for which the recordings have data."""
    wanted: dict[str, Callable[[Axes, Runs], None]] = {
        measure: partial(_achieved, measure=measure)
        for measure in BESIDE
        if any(run.achieved[measure] or run.not_in_force[measure] for run in runs)
    }
    if any(run.achieved["next_rate"] for run in runs):
        wanted["next_rate"] = _next_rate
    if any(run.last_search for run in runs):
        wanted["search"] = _search
    if any(run.readings for run in runs):
        wanted["readings"] = _readings
    if any(run.serves_frames for run in runs):
        if any(run.latency for run in runs):
            wanted |= {"distribution": _distribution, "latency": _latency}
        if any(any(run.events.values()) for run in runs):
            wanted["events"] = _events
    if any(run.relays for run in runs):
        wanted["relays"] = _relays
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return {name: _svg(draw, runs) for name, draw in wanted.items()}


def _svg(draw: Callable[[Axes, Runs], None], runs: Runs) -> bytes:
    figure = Figure(figsize=(10, 2.6 + 0.2 * (len(runs) // 3)), layout="constrained")
    draw(figure.subplots(), runs)
    keys = [Line2D([], [], color=colour(index), linewidth=3) for index in range(len(runs))]
    names = [shortened(run.name, 30) + " (emulated)" * run.emulated for run in runs]
    figure.legend(keys, [f" {name}" for name in names], loc="outside upper right", ncols=3, frameon=False)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return drawn.getvalue()


def _coloured(runs: Runs) -> Iterator[tuple[Summary, str]]:
    return ((run, colour(index)) for index, run in enumerate(runs))


def _time_axis(axes: Axes, runs: Runs) -> float:
    """Label the time axis in a unit that suits it, and return the seconds in that unit."""
    longest = max(run.duration_s for run in runs)
    unit_s, name = next((size, name) for least, size, name in TIME_UNITS if longest >= least)
    axes.set_xlabel(f"Time from the start, {name}")
    axes.update_datalim([(0, 1), (longest / unit_s, 1)], updatey=False)
    axes.margins(x=0.01)
    return unit_s


def _trace(axes: Axes, timeline: Timeline, unit_s: float, ink: str) -> None:
    """A dot and a bar for each slice. No line joins them, so that an outage shows as a gap."""
    slices = timeline.slices()
    if spread := [piece for piece in slices if piece.high > piece.low]:
        times = [piece.middle_s / unit_s for piece in spread]
        lows, highs = [piece.low for piece in spread], [piece.high for piece in spread]
        axes.vlines(times, lows, highs, color=ink, alpha=0.4, linewidth=1.5)
    times, means = [piece.middle_s / unit_s for piece in slices], [piece.mean for piece in slices]
    axes.plot(times, means, "o", color=ink, markersize=5 if len(slices) < 40 else 3, markeredgewidth=0)


def _achieved(axes: Axes, runs: Runs, measure: str) -> None:
    unit_s = _time_axis(axes, runs)
    for run, ink in _coloured(runs):
        _trace(axes, run.achieved[measure], unit_s, ink)
        slices = run.not_in_force[measure].slices()
        times, means = [piece.middle_s / unit_s for piece in slices], [piece.mean for piece in slices]
        axes.plot(times, means, "x", color=ink, markersize=5, alpha=0.6)
        _squares(axes, run.achieved[BESIDE[measure]], unit_s, ink)
    axes.set_ylabel("Sum rate, bit/s/Hz" if measure == "sum_rate" else _score_label(runs))


def _next_rate(axes: Axes, runs: Runs) -> None:
    unit_s = _time_axis(axes, runs)
    for run, ink in _coloured(runs):
        _trace(axes, run.achieved["next_rate"], unit_s, ink)
        _squares(axes, run.achieved["expected_rate"], unit_s, ink)
    axes.set_ylabel("Sum rate, bit/s/Hz")


def _squares(axes: Axes, timeline: Timeline, unit_s: float, ink: str) -> None:
    slices = timeline.slices()
    times, means = [piece.middle_s / unit_s for piece in slices], [piece.mean for piece in slices]
    axes.plot(times, means, "s", color=ink, markersize=7 if len(slices) < 40 else 4, fillstyle="none")


def _score_label(runs: Runs) -> str:
    return f"{name_of_score(runs).capitalize()}, dB"


def _search(axes: Axes, runs: Runs) -> None:
    for run, ink in _coloured(runs):
        for random, face in ((False, ink), (True, "none")):
            points = [point for point in run.last_search if point.random == random]
            numbers, levels = [point.number for point in points], [point.score_db for point in points]
            axes.plot(numbers, levels, "o", color=ink, markerfacecolor=face, markersize=3, alpha=0.6)
        numbers, best = [p.number for p in run.last_search], [p.best_db for p in run.last_search]
        axes.step(numbers, best, where="post", color=ink)
        if run.last_random_db is not None:
            axes.axhline(run.last_random_db, linestyle="--", color=ink)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Reading", ylabel=_score_label(runs))


def _readings(axes: Axes, runs: Runs) -> None:
    unit_s = _time_axis(axes, runs)
    for run, ink in _coloured(runs):
        _trace(axes, run.readings, unit_s, ink)
    axes.set_ylabel(_score_label(runs))


def _logarithmic(axes: Axes, which: str, pattern: str = "{x:g}", steps: Sequence[float] = (1.0,)) -> None:
    """Make an axis logarithmic, with plain labels in place of mathtext."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(pattern)
    axis.set_minor_formatter(NullFormatter())


def _latency_steps(runs: Runs) -> tuple[float, ...]:
    wholes = [run.latency.whole() for run in runs if run.latency]
    ends = [end for whole in wholes for end in (whole.low, whole.high)] + [run.interval_ms for run in runs]
    return (1, 2, 5) if max(ends) < 1000 * min(ends) else (1,)


def _intervals(runs: Runs) -> list[tuple[float, str]]:
    if len({run.interval_ms for run in runs}) == 1:
        return [(runs[0].interval_ms, "#333333")]
    return [(run.interval_ms, ink) for run, ink in _coloured(runs)]


def _distribution(axes: Axes, runs: Runs) -> None:
    for run, ink in _coloured(runs):
        latencies = run.stages["latency_ms"]
        if bins := latencies.bins()[::-1]:
            shares = [100 * slower / latencies.count for slower in accumulate(count for _, count in bins)]
            axes.step([ms for ms, _ in bins], shares, "o-", where="post", color=ink, markevery=[0], ms=4)
    for interval_ms, ink in _intervals(runs):
        axes.plot([interval_ms] * 2, [0, 1], "--", color=ink, transform=axes.get_xaxis_transform())
    _logarithmic(axes, "x", steps=_latency_steps(runs))
    _logarithmic(axes, "y", "{x:g}%")
    axes.set(xlabel="Latency, ms", ylabel="Updates at least this slow")


def _latency(axes: Axes, runs: Runs) -> None:
    unit_s = _time_axis(axes, runs)
    for run, ink in _coloured(runs):
        _trace(axes, run.latency, unit_s, ink)
    for interval_ms, ink in _intervals(runs):
        axes.plot([0, 1], [interval_ms] * 2, "--", color=ink, transform=axes.get_yaxis_transform())
    _logarithmic(axes, "y", steps=_latency_steps(runs))
    axes.set_ylabel("Latency, ms")


def _events(axes: Axes, runs: Runs) -> None:
    unit_s = _time_axis(axes, runs)
    for index, (run, ink) in enumerate(_coloured(runs)):
        lane = 0.8 * ((index + 0.5) / len(runs) - 0.5)
        for row, timeline in enumerate(run.events.values()):
            times = [piece.middle_s / unit_s for piece in timeline.slices()]
            axes.plot(times, [row + lane] * len(times), "|", color=ink, ms=max(4, 20 / len(runs)), mew=1.5)
    kinds = list(runs[0].events)
    axes.set_yticks(range(len(kinds)), kinds)
    axes.set_ylim(len(kinds) - 0.5, -0.5)


def _relays(axes: Axes, runs: Runs) -> None:
    unit_s = _time_axis(axes, runs)
    for run, ink in _coloured(runs):
        slices = run.relay_count.slices()
        times, counts = [piece.last_s / unit_s for piece in slices], [piece.high for piece in slices]
        axes.step([0, *times], [0, *counts], where="post", color=ink)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylabel("Operations so far")
