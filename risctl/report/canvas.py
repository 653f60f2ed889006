"""Draw one of the report's figures, for the page or as files for a paper."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from risctl.figure_files import COLUMN_INCHES, FONT_POINTS, save_figure
from risctl.report.summary import Summary, shortened

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#555555")
DASHES = ("-", "--", "-.", ":")  # for print without colour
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
    "lines.linewidth": 1.2,
}
HEADINGS = ("recording", "emulated", "series", "x", "y", "low", "high", "x_label", "y_label")

Values = Sequence[float]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


class Canvas:
    """A figure's axes. All data reach them through `plot` and `level`, which keep the numbers for the CSV."""

    def __init__(self, runs: Sequence[Summary], figure: Figure) -> None:
        self.runs, self.figure, self.axes = runs, figure, figure.subplots()
        self._points: list[tuple[object, ...]] = []
        self._dashes: dict[Summary, str] = {}

    def ink(self, run: Summary) -> str:
        return colour(self.runs.index(run))

    def dashes(self, run: Summary) -> str:
        """A line style of the recording's own, which the legend then shows."""
        return self._dashes.setdefault(run, DASHES[self.runs.index(run) % len(DASHES)])

    def plot(
        self,
        run: Summary,
        series: str,
        x: Values,
        y: Values,
        marks: str,
        bars: Sequence[Values] = (),
        **style: Any,
    ) -> None:
        """`marks` and `style` are Matplotlib's. `bars` holds a low and a high end for each point."""
        if spread := [(at, low, high) for at, (low, high) in zip(x, bars, strict=False) if high > low]:
            self.axes.vlines(*zip(*spread, strict=True), color=self.ink(run), alpha=0.4, linewidth=1.5)
        self.axes.plot(x, y, marks, color=self.ink(run), **style)
        for at, value, ends in zip_longest(x, y, bars):
            self._keep(run, series, at, value, *(ends or (None, None)))

    def level(self, run: Summary, series: str, value: float, ink: str, upright: bool = False) -> None:
        """A dashed line across the figure."""
        if upright:
            self.axes.plot([value] * 2, [0, 1], "--", color=ink, transform=self.axes.get_xaxis_transform())
        else:
            self.axes.plot([0, 1], [value] * 2, "--", color=ink, transform=self.axes.get_yaxis_transform())
        self._keep(run, series, *((value, None) if upright else (None, value)), None, None)

    def _keep(self, run: Summary, series: str, *numbers: float | None) -> None:
        self._points.append((run.name, int(run.emulated), series, *numbers))

    def rows(self) -> list[Sequence[object]]:
        labels = [label.replace("\n", " ") for label in (self.axes.get_xlabel(), self.axes.get_ylabel())]
        return [HEADINGS, *((*point, *labels) for point in self._points)]

    def add_legend(self, columns: int) -> None:
        """Of the recordings that the figure shows."""
        shown = [run for run in self.runs if any(point[0] == run.name for point in self._points)]
        keys = [Line2D([], [], color=self.ink(run), lw=1.5, ls=self._dashes.get(run, "-")) for run in shown]
        names = [f" {label_of(run)}" for run in shown]  # Matplotlib hides a name that starts with _
        self.figure.legend(keys, names, loc="outside upper right", ncols=columns, frameon=False)


Drawing = Callable[[Canvas], None]


def short_name(run: Summary) -> str:
    return shortened(run.name.removesuffix(".risrec"), 30)


def label_of(run: Summary) -> str:
    return short_name(run) + " (emulated)" * run.emulated


def svg(draw: Drawing, runs: Sequence[Summary]) -> bytes:
    with _drawn(draw, runs, (10, 2.4), font_points=9, columns=3) as canvas:
        text = io.BytesIO()
        canvas.figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()


def save(draw: Drawing, runs: Sequence[Summary], stem: Path) -> None:
    """One column of a paper wide."""
    columns = 2 if max(len(label_of(run)) for run in runs) <= 20 else 1
    with _drawn(draw, runs, (COLUMN_INCHES, 2.2), FONT_POINTS, columns) as canvas:
        save_figure(stem, canvas.figure, canvas.rows())


@contextmanager
def _drawn(
    draw: Drawing, runs: Sequence[Summary], inches: tuple[float, float], font_points: int, columns: int
) -> Iterator[Canvas]:
    """The style holds until the figure is saved. `inches` is its size without the legend."""
    with matplotlib.style.context(["default", STYLE, {"font.size": font_points}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        size = inches[0], inches[1] + 0.2 * math.ceil(len(runs) / columns)
        canvas = Canvas(runs, Figure(figsize=size, layout="constrained"))
        draw(canvas)
        canvas.add_legend(columns)
        yield canvas
