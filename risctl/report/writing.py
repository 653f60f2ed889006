"""From the paths of recordings to the report's files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from controller.errors import InputError, log
from controller.files.replacing import check_target, replacing
from controller.recording import Recording
from controller.recording.export import refuse_recording
from controller.text import printable
from risctl.figure_files import figure_paths
from risctl.report import canvas, figures
from risctl.report.page import render
from risctl.report.spreadsheet import write_csv
from risctl.report.summary import Summary


def write_report(
    paths: Sequence[Path], out: Path, csv: Path | None = None, folder: Path | None = None
) -> None:
    """Write the report of some recordings, and its figures into `folder`. A file is replaced only whole."""
    _check_target(out, "--out", (".html", ".htm"))
    if csv:
        _check_target(csv, "--csv", (".csv", ".txt"))
    with ExitStack() as stack:
        recordings = {name: stack.enter_context(Recording(path)) for name, path in _named(paths).items()}
        runs = [Summary(name, recording) for name, recording in recordings.items()]
        for run in runs:
            for shortcoming in run.shortcomings:
                log.warning("%s %s", run.name, shortcoming)
        if folder:
            _save_figures(runs, folder, csv)
        with _replacing(out) as page:
            page.write(render(runs))
            if csv:
                with _replacing(csv) as table:
                    write_csv(table, recordings, runs)


def _save_figures(runs: Sequence[Summary], folder: Path, csv: Path | None) -> None:
    drawings = figures.drawings(runs)
    if not drawings:
        raise InputError("these recordings hold nothing to draw. Leave out --figures.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--figures: cannot make the folder {folder}: {error.strerror}. Name another."
        ) from None
    for path in (path for name in drawings for path in figure_paths(folder / name)):
        refuse_recording(path)
        if check_target(path) == (csv and check_target(csv)):
            raise InputError(f"--csv {csv} is the name of a figure's numbers. Give another.")
    for name, draw in drawings.items():
        canvas.save(draw, runs, folder / name)


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """By file name, with the folders where two share one. A path that is given twice counts once."""
    uses = Counter(path.name for path in set(paths))
    return {printable(path.name if uses[path.name] == 1 else str(path), keep=""): path for path in paths}


def _check_target(path: Path, flag: str, endings: tuple[str, ...]) -> None:
    refuse_recording(path)
    check_target(path)
    if path.suffix.lower() not in endings:  # also keeps a slip from replacing a config or a file of CSI
        raise InputError(f"{flag} {path} has the wrong ending. Give a name that ends in {endings[0]}.")


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    with (
        replacing(path) as draft,
        draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        yield stream
