"""A figure as a PNG, a PDF and a CSV of one name, with confidence intervals."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import stdtrit

from controller.files.cells import as_text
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


class Point(NamedTuple):
    panel: str
    series: str
    x: Any
    mean: float
    low: float
    high: float
    channels: int


@dataclass
class Chart:
    name: str
    x_label: str
    y_label: str = "sum rate (bit/s/Hz)"
    logarithmic: bool = False  # then the mean is geometric
    points: list[Point] = field(default_factory=list)

    def add(self, panel: str, series: str, x: Any, samples: Sequence[float] | np.ndarray) -> None:
        """The mean and its 95% interval, by Student's t."""
        values = np.log(np.maximum(samples, 1e-300)) if self.logarithmic else np.asarray(samples)
        count = len(values)
        half = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        figures = values.mean() + np.array([0, -half, half])
        mean, low, high = (np.exp(figures) if self.logarithmic else figures).tolist()
        self.points.append(Point(panel, series, x, mean, low, high, count))

    def save(self, folder: Path) -> None:
        with (folder / f"{self.name}.csv").open("w", newline="", encoding="utf-8") as file:
            rows = csv.writer(file)
            rows.writerow(["panel", "series", "x", "mean", "ci95_low", "ci95_high", "channels"])
            rows.writerows(
                [as_text(cell) if isinstance(cell, str) else cell for cell in point] for point in self.points
            )
        figure = self._draw()
        figure.savefig(folder / f"{self.name}.png", dpi=130)
        figure.savefig(folder / f"{self.name}.pdf", metadata={"CreationDate": None})

    def _draw(self) -> Figure:
        titles = list(dict.fromkeys(point.panel for point in self.points))
        figure = Figure(figsize=(2.2 + 4.2 * len(titles), 4.2), layout="constrained")
        axes = figure.subplots(1, len(titles), squeeze=False, sharey=True)[0]
        for panel, title in zip(axes, titles, strict=True):
            own = sorted(
                (p for p in self.points if p.panel == title), key=lambda p: list(STYLES).index(p.series)
            )
            for series, points in itertools.groupby(own, key=lambda point: point.series):
                x, mean, low, high = zip(*(point[2:6] for point in points), strict=True)
                colour, marker = STYLES[series]
                panel.plot(x, mean, color=colour, marker=marker, markersize=5, label=series)
                panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            if len(ticks := list(dict.fromkeys(point.x for point in own))) <= 12:
                panel.set_xticks(ticks, [str(tick) for tick in ticks], parse_math=False)
            panel.set_title(title, loc="left", fontsize=10, parse_math=False)
            panel.set_xlabel(self.x_label, parse_math=False)
            panel.set_yscale("log" if self.logarithmic else "linear")
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(color="#E8E8E8")
        axes[0].set_ylabel(self.y_label)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
        return figure
