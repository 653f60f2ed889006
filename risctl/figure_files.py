"""A figure as files for a paper: a vector PDF, a PNG, and its numbers as CSV."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from controller.files.cells import as_text
from controller.files.replacing import replacing

COLUMN_INCHES = 3.5
FONT_POINTS = 8


def figure_paths(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{ending}") for ending in ("csv", "pdf", "png")]


def save_figure(stem: Path, figure: Figure, rows: Iterable[Sequence[object]]) -> None:
    """`stem` is the files' path without an ending, and `rows` begin with the headings."""
    table, pdf, png = figure_paths(stem)
    with replacing(table) as draft, draft.open("x", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        for path, metadata in ((pdf, {"CreationDate": None}), (png, None)):
            with replacing(path) as draft:
                figure.savefig(draft, format=path.suffix[1:], dpi=300, metadata=metadata)
