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
) -> None:
    """Write one HTML file about a recording, or compare several side by side."""
    from risctl.report.writing import write_report  # matplotlib is slow to import

    write_report(paths, out, csv)
    log.info("wrote %s", f"{out} and {csv}" if csv else out)
