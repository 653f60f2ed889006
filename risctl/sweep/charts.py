"""A figure as a PNG, a PDF and a CSV of one name, with confidence intervals."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

from risctl.confidence import mean_of
from risctl.figure_files import save_figure
from risctl.sweep.trials import PDD_ALONE, PDD_ASCENT

# Okabe and Ito's colours, and a marker each, so that no method is known by its colour alone.
STYLES = {
    "anytime": ("#D55E00", "o"),
    PDD_ASCENT: ("#0072B2", "s"),
    PDD_ALONE: ("#56B4E9", "P"),
    "ao": ("#009E73", "^"),
    "so": ("#E69F00", "D"),
    "random": ("#888888", "v"),
    "our schedule": ("#0072B2", ""),
    "the paper's schedule": ("#CC79A7", ""),
}
_OWN_STYLES = (("#000000", "*"), ("#CC79A7", "X"), ("#7B3294", "h"), ("#8C510A", "<"))
MOST_TICKS = 12


def in_order(series: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The colour and marker of the users' own solvers among these, and then of all of ours."""
    own = dict.fromkeys(name for name in series if name not in STYLES)
    return dict(zip(own, itertools.cycle(_OWN_STYLES))) | STYLES


class Point(NamedTuple):
    """One point of a chart: the mean over some channels, and its 95% interval."""

    panel: str
    series: str
    x: Any
    mean: float
    low: float
    high: float
    channels: int


@dataclass
class Chart:
    """The labels and points of one figure."""

    name: str
    x_label: str
    y_label: str = "sum rate (bit/s/Hz)"
    logarithmic: bool = False  # then the mean is geometric
    in_time: bool = False  # whether the channels follow each other, and so may be correlated
    points: list[Point] = field(default_factory=list)

    def add(self, panel: str, series: str, x: Any, samples: Sequence[float] | np.ndarray) -> None:
        """Add a point: the mean of the samples and its 95% interval."""
        values = np.log(np.maximum(samples, 1e-300)) if self.logarithmic else np.asarray(samples)
        count = len(values)
        half = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        if self.in_time and count > 1:
            half = max(half, mean_of(values).margin)
        figures = values.mean() + np.array([0, -half, half])
        mean, low, high = (np.exp(figures) if self.logarithmic else figures).tolist()
        self.points.append(Point(panel, series, x, mean, low, high, count))

    @property
    def flat(self) -> bool:
        """Whether x made no difference to any series."""
        means = {(point.series, point.mean) for point in self.points}
        return len(self.points) > len(means) == len({point.series for point in self.points})

    def save(self, folder: Path) -> None:
        headings = ("panel", "series", "x", "mean", "ci95_low", "ci95_high", "channels")
        save_figure(folder / self.name, self.draw(), [headings, *self.points])

    def draw(self) -> Figure:
        titles = list(dict.fromkeys(point.panel for point in self.points))
        figure = Figure(figsize=(2.2 + 4.2 * len(titles), 4.2), layout="constrained")
        axes = figure.subplots(1, len(titles), squeeze=False, sharey=True)[0]
        for panel, title in zip(axes, titles, strict=True):
            own = [point for point in self.points if point.panel == title]
            ticks = list(dict.fromkeys(point.x for point in own))
            (_bars if isinstance(ticks[0], str) or len(ticks) == 1 else _lines)(panel, own, ticks)
            counted = f": means of {own[0].channels}, with 95% intervals" * (ticks == [""])
            panel.set_title(title + counted, loc="left", fontsize=10, parse_math=False)
            panel.set_xlabel(self.x_label, parse_math=False)
            panel.set_yscale("log" if self.logarithmic else "linear")
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(color="#E8E8E8")
            panel.set_axisbelow(True)
        axes[0].set_ylabel(self.y_label)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
        return figure


def _plain(label: str) -> str:
    """matplotlib reads $ as maths, and hides a label that starts with _."""
    return (" " * label.startswith("_") + label).replace("$", r"\$")


def _by_series(points: list[Point]) -> dict[str, list[Point]]:
    order = in_order(point.series for point in points)
    return {series: own for series in order if (own := [p for p in points if p.series == series])}


def _lines(panel: Axes, points: list[Point], ticks: list[float]) -> None:
    for series, own in _by_series(points).items():
        x, mean, low, high = zip(*(point[2:6] for point in own), strict=True)
        colour, marker = in_order(point.series for point in points)[series]
        panel.plot(x, mean, color=colour, marker=marker, markersize=5, label=_plain(series))
        panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    if ticks[0] > 0 and _narrowest_gap(np.log(ticks)) > 2 * _narrowest_gap(np.array(ticks)):
        panel.set_xscale("log")
    if len(ticks) <= MOST_TICKS:
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.set_xticks([], minor=True)


def _narrowest_gap(places: np.ndarray) -> float:
    return float(np.diff(places).min() / np.ptp(places))


def _bars(panel: Axes, points: list[Point], ticks: list[Any]) -> None:
    """For values with nothing between them: the series stand side by side, each with its interval."""
    for series, own in _by_series(points).items():
        places = []
        for point in own:
            beside = list(_by_series([other for other in points if other.x == point.x]))
            places.append(ticks.index(point.x) + 0.1 * (beside.index(series) - (len(beside) - 1) / 2))
        mean, low, high = np.array([point[3:6] for point in own]).T
        colour, marker = in_order(point.series for point in points)[series]
        panel.errorbar(
            places, mean, [mean - low, high - mean], fmt=marker or "o", color=colour, label=_plain(series)
        )
    if ticks == [""]:  # nothing varies, so the series themselves are the ticks
        names = list(_by_series(points))
        reach = 0.05 * (len(names) - 1)
        labels = [textwrap.fill(name.replace(":", " "), 12) for name in names]
        panel.set_xticks(np.linspace(-reach, reach, len(names)), labels, parse_math=False, fontsize=8)
        panel.set_xlim(-reach - 0.05, reach + 0.05)
        return
    width = max(8, 40 // len(ticks))
    labels = [textwrap.fill(str(tick), width, max_lines=4, placeholder="…") for tick in ticks]
    panel.set_xticks(range(len(ticks)), labels, parse_math=False)
    panel.set_xlim(-0.5, len(ticks) - 0.5)
