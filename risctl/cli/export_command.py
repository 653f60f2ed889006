"""`export`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from controller.loop.journal import log
from controller.recording import Recording
from controller.recording.export import export as write


def export(
    path: Annotated[Path, typer.Argument(metavar="RECORDING", help="A file made with --record.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .npz, .mat, .csv or .jsonl.")],
    csi: Annotated[bool, typer.Option(help="Include the CSI. A .csv holds only the records.")] = True,
) -> None:
    """Convert a recording for Python, MATLAB or a spreadsheet."""
    with Recording(path) as recording:
        for shortcoming in recording.shortcomings():
            log.warning("%s %s", path, shortcoming)
        write(recording, out, csi)
    log.info("exported %s to %s", path, out)
