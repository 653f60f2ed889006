"""A comparison as a figure for one column of a paper, and as a table."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from risctl.figure_files import COLUMN_INCHES, FONT_POINTS, figure_paths, save_figure
from risctl.measuring.comparison import REFERENCES, Outcome

OWN_COLOUR, REFERENCE_COLOUR = "#0072B2", "#777777"
HEADINGS = ("power", "gain_over_off", "gain_over_random")


def result_paths(readings: Path) -> list[Path]:
    """The table and the two figures that go beside a file of readings."""
    return figure_paths(_stem(readings))


def _stem(readings: Path) -> Path:
    return readings.with_name(f"{readings.stem}-gains")


def save_results(readings: Path, outcomes: Sequence[Outcome], emulated: bool) -> None:
    figures = [f"{name}_{part}" for name in HEADINGS for part in ("db", "ci95_db")]
    rows: list[Sequence[object]] = [["label", "receiver", *figures, "rounds", "emulated"]]
    for each in outcomes:
        values = [round(value, 4) for value in (*each.power, *each.over_off, *each.over_random)]
        rows.append([each.label, each.receiver, *values, len(each.readings_db), int(emulated)])
    with matplotlib.rc_context({"font.size": FONT_POINTS, "text.parse_math": False}):
        save_figure(_stem(readings), _draw(outcomes, emulated), rows)


def _draw(outcomes: Sequence[Outcome], emulated: bool) -> Figure:
    receivers = outcomes[-1].receiver + 1
    height = 0.55 + 0.32 * len(outcomes) + 0.3 * receivers
    figure = Figure(figsize=(COLUMN_INCHES, height), layout="constrained")
    panels = figure.subplots(receivers, squeeze=False, sharex=True)[:, 0]
    for receiver, panel in enumerate(panels):
        _draw_receiver(panel, [each for each in outcomes if each.receiver == receiver])
        if receivers > 1:
            panel.set_title(f"Receiver {receiver}", loc="left", fontsize=FONT_POINTS)
    panels[-1].set_xlabel(f"Received power (dB{', emulated' * emulated})")
    rounds = len(outcomes[0].readings_db)
    figure.supxlabel(f"{rounds} readings each, with their mean power and its 95% interval", fontsize=6.5)
    return figure


def _draw_receiver(panel: Axes, outcomes: Sequence[Outcome]) -> None:
    for row, each in enumerate(outcomes):
        colour = OWN_COLOUR if row < len(outcomes) - len(REFERENCES) else REFERENCE_COLOUR
        in_order = row + np.linspace(-0.25, 0.25, len(each.readings_db))  # so that a drift shows as a slant
        panel.plot(each.readings_db, in_order, ".", color=colour, markersize=3, alpha=0.5, markeredgewidth=0)
        panel.errorbar(each.power.db, row, xerr=each.power.margin_db, fmt="ko", ms=2.5, capsize=3, lw=0.8)
    panel.set_yticks(range(len(outcomes)), [textwrap.fill(each.label, 16) for each in outcomes])
    panel.set_ylim(len(outcomes) - 0.5, -0.5)
    panel.tick_params(axis="y", length=0)
    panel.spines[["top", "right", "left"]].set_visible(False)
    panel.grid(axis="x", color="#E8E8E8")
    panel.set_axisbelow(True)
    gains = [str(each.over_off).replace("-", "−") for each in outcomes]
    gains[-len(REFERENCES)] = "0"
    for y, text in ((-0.75, "Over off (dB)"), *enumerate(gains)):
        panel.text(1.03, y, text, transform=panel.get_yaxis_transform(), va="center")
