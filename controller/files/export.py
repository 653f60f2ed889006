"""Save the designs of a run as .npz, .mat or .csv."""

from __future__ import annotations

import csv
import io
import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from controller.errors import InputError, RunError
from controller.loop.journal import Event, Served, log
from controller.model import System

VERSION = 1
FIELDS = ("seq", "solver", "sum_rate", "rate_before_ascent", "codes", "antennas")
PRECODER = "precoder_"

Columns = dict[str, np.ndarray]  # each has one entry for each design on its first axis


def _write_npz(stream: BinaryIO, columns: Columns, system: System) -> None:
    arrays: dict[str, Any] = {"version": VERSION, "states": system.states, **columns}
    np.savez(stream, **arrays)


def _write_mat(stream: BinaryIO, columns: Columns, system: System) -> None:
    from scipy.io import savemat  # slow to import, and only MAT files need it

    arrays: dict[str, Any] = {"version": float(VERSION), "states": system.states}
    for name, values in columns.items():
        if name.startswith(PRECODER):
            arrays[name] = np.moveaxis(values, (-2, -1, 0), (0, 1, -1))  # P(:, :, i) needs no squeeze
        else:
            # Text goes in a cell, and integers become doubles because MATLAB rounds integer arithmetic.
            arrays[name] = values.astype(object if values.dtype.kind == "U" else float)
    savemat(stream, arrays, oned_as="column")


def _write_csv(stream: BinaryIO, columns: Columns, system: System) -> None:
    count = len(columns["seq"])
    header, blocks = ["version"], [np.full((count, 1), VERSION)]
    for name, values in columns.items():
        labels = ["_".join([name, *map(str, index)]) for index in np.ndindex(values.shape[1:])]
        if np.iscomplexobj(values):
            labels = [f"{label}_{part}" for label in labels for part in ("re", "im")]
            values = values.view(float)
        header += labels
        blocks.append(values.reshape(count, -1))
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    table = csv.writer(text)
    table.writerow(header)
    table.writerows([cell for block in blocks for cell in block[row].tolist()] for row in range(count))
    text.detach()


WRITERS: dict[str, Callable[[BinaryIO, Columns, System], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".csv": _write_csv,
}


class DesignWriter:
    """An observer that collects designs, and on exit replaces `path` with them in one step."""

    def __init__(self, path: Path, system: System) -> None:
        if path.suffix.lower() not in WRITERS:
            raise InputError(f"cannot tell a format from the name {path}. End it in {' or '.join(WRITERS)}.")
        self._write = WRITERS[path.suffix.lower()]
        self._system = system
        self._name = path
        self._path = Path(os.path.realpath(path))  # write through a link instead of replacing it
        self._draft = self._path.with_name(f".risctl-{secrets.token_hex(4)}.part")
        self._designs: list[dict[str, np.ndarray]] = []
        try:
            self._check_writable()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None

    def _check_writable(self) -> None:
        if not self._path.parent.is_dir():
            raise InputError(f"cannot write {self._name}: there is no folder {self._path.parent}. Create it.")
        if self._path.exists():
            if not self._path.is_file():
                raise InputError(f"cannot write {self._name}: it is not a file. Choose another name.")
            self._path.open("r+b").close()
        self._draft.touch(exist_ok=False)
        self._draft.unlink()

    def __call__(self, event: Event) -> None:
        if not isinstance(event, Served) or "codes" not in event.record:
            return
        design = {name: np.asarray(event.record[name]) for name in FIELDS if name in event.record}
        for user, precoder in enumerate(event.record["precoders"]):
            design[f"{PRECODER}{user}"] = np.array(precoder["re"]) + 1j * np.array(precoder["im"])
        self._designs.append(design)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if not (designs := self._designs.copy()):
            log.warning("there is no design to save, so %s is not written.", self._name)
            return
        columns = {name: np.stack([design[name] for design in designs]) for name in designs[0]}
        try:
            with self._draft.open("xb") as stream:
                self._write(stream, columns, self._system)
                stream.flush()
                os.fsync(stream.fileno())
        except BaseException as error:
            with suppress(OSError):
                self._draft.unlink()
            if isinstance(error, OSError):
                raise RunError(f"cannot write {self._name}: {error.strerror}. Check the disk.") from None
            raise
        try:
            self._draft.replace(self._path)
        except OSError as error:  # on Windows, a file that a spreadsheet has open
            raise RunError(
                f"cannot replace {self._name}: {error.strerror}. "
                f"The designs are in {self._draft}: rename that file."
            ) from None
        log.info("saved %d design%s to %s", len(designs), "s" * (len(designs) != 1), self._name)
