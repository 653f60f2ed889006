"""The look that the docs' figures share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from risctl.sweep.charts import STYLES
from risctl.sweep.trials import PDD_ASCENT

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
_STYLES = STYLES | {
    "pdd": STYLES[PDD_ASCENT],
    "risctl": STYLES["anytime"],
    "each element in turn": STYLES[PDD_ASCENT],
    "predicted": STYLES["anytime"],
    "as given": STYLES[PDD_ASCENT],
    "genie": ("#000000", "P"),
    "steered codebook": STYLES["ao"],
    "pymanopt pipeline": ("#000000", "P"),
    "SO in NumPy": ("#CC79A7", "X"),
}


def panels(titles: Sequence[str], x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    """Side by side, with a logarithmic x axis."""
    figure = Figure(figsize=(4.3 * len(titles), 4.6), layout="constrained")
    axes = list(figure.subplots(1, len(titles), squeeze=False)[0])
    for panel, title in zip(axes, titles, strict=True):
        panel.set(xscale="log", xlabel=x_label)
        panel.set_title(title, loc="left", fontsize=11, fontweight="bold")
        panel.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#E8E8E8")
    axes[0].set_ylabel(y_label)
    return figure, axes


def draw(panel: Axes, method: str, x: Sequence[float], y: Sequence[float]) -> None:
    colour, marker = _STYLES[method]
    leads, alone = method in ("anytime", "risctl", "predicted"), len(x) == 1
    panel.plot(
        x,
        y,
        label=method,
        color=colour,
        marker=marker,
        markersize=9 if alone else 6,
        markeredgecolor="white",
        linestyle="none" if alone else "-",
        linewidth=2.4 if leads else 1.4,
        zorder=3 + leads,
    )


def save(figure: Figure, path: Path) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"Wrote {path}")
