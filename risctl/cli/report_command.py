"""`report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import log


def report(
    paths: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Files made with --record.")],
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("report.html"),
    csv: Annotated[Path | None, typer.Option(help="Also write a CSV file, with one record a row.")] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also write each figure for a paper, as PDF, PNG and CSV."),
    ] = None,
) -> None:
    """Write one HTML file about a recording, or compare several side by side."""
    from risctl.report.writing import write_report  # matplotlib is slow to import

    write_report(paths, out, csv, figures)
    log.info("wrote %s", " and ".join(str(path) for path in (out, csv, figures) if path))
