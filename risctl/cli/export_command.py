"""`export`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError, log
from controller.recording import Recording
from controller.recording.export import export as write
from controller.recording.export import refuse_recording


def export(
    path: Annotated[Path, typer.Argument(metavar="RECORDING", help="A file made with --record.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .npz, .mat, .csv or .jsonl.")],
    csi: Annotated[bool, typer.Option(help="Include the CSI. A .csv holds only the records.")] = True,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
) -> None:
    """Convert a recording for Python, MATLAB or a spreadsheet."""
    refuse_recording(out)
    if out.is_file() and not force:
        raise InputError(f"{out} exists. Name another file, or replace it with --force.")
    with Recording(path) as recording:
        for shortcoming in recording.shortcomings():
            log.warning("%s %s", path, shortcoming)
        write(recording, out, csi)
    log.info("exported %s to %s", path, out)
