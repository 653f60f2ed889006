"""Save the designs of a run as .npz, .mat or .csv."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from controller.errors import InputError, log
from controller.events.observers import RecordObserver
from controller.events.types import Event, Json, Served, precoders_of
from controller.files.replacing import check_writable, replacing
from controller.model import System

VERSION = 1
FIELDS = ("seq", "solver", "sum_rate", "rate_before_ascent", "codes", "antennas")
PRECODER = "precoder_"

Columns = dict[str, np.ndarray]  # each has one entry for each design on its first axis
Writer = TypeVar("Writer")


def writer_for(path: Path, writers: Mapping[str, Writer]) -> Writer:
    if path.suffix.lower() not in writers:
        raise InputError(f"cannot tell a format from the name {path}. End it in {' or '.join(writers)}.")
    return writers[path.suffix.lower()]


def named_precoders(record: Json) -> dict[str, np.ndarray]:
    return {f"{PRECODER}{user}": precoder for user, precoder in enumerate(precoders_of(record))}


def for_matlab(name: str, values: np.ndarray) -> np.ndarray:
    if name.startswith(PRECODER):
        return np.moveaxis(values, (-2, -1, 0), (0, 1, -1))  # P(:, :, i) needs no squeeze
    if values.dtype.kind == "U" and values.ndim:
        return values.astype(object)  # a cell
    if values.dtype.kind in "iu" and not name.endswith("t_ns"):  # a double would round a time
        return values.astype(float)  # MATLAB rounds integer arithmetic
    return values


def _write_npz(stream: BinaryIO, columns: Columns, system: System) -> None:
    arrays: dict[str, Any] = {"version": VERSION, "states": system.states, **columns}
    np.savez(stream, **arrays)


def _write_mat(stream: BinaryIO, columns: Columns, system: System) -> None:
    from scipy.io import savemat  # slow to import, and only MAT files need it

    arrays: dict[str, Any] = {"version": float(VERSION), "states": system.states}
    arrays |= {name: for_matlab(name, values) for name, values in columns.items()}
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


class DesignWriter(RecordObserver):
    """Collects designs, and at the end replaces `path` with them in one step."""

    finishes_backlog = True

    def __init__(self, path: Path, system: System) -> None:
        self._write = writer_for(path, WRITERS)
        self._system = system
        self._path = path
        self._designs: list[dict[str, np.ndarray]] = []
        check_writable(path)

    def on_event(self, event: Event) -> None:
        if not isinstance(event, Served) or not event.record.design:
            return
        record = event.record.json()
        design = {name: np.asarray(record[name]) for name in FIELDS if name in record} | named_precoders(
            record
        )
        # The frames of a recording may differ in their subcarriers.
        if self._designs and design[f"{PRECODER}0"].shape != self._designs[0][f"{PRECODER}0"].shape:
            log.warning("frame %d has other subcarriers than the first, so it is not saved", design["seq"])
        else:
            self._designs.append(design)

    def close(self, missed: int, failed: bool) -> None:
        super().close(missed, failed)
        if not (designs := self._designs.copy()):
            log.warning("there is no design to save, so %s is not written.", self._path)
            return
        columns = {name: np.stack([design[name] for design in designs]) for name in designs[0]}
        with replacing(self._path) as draft, draft.open("xb") as stream:
            self._write(stream, columns, self._system)
        log.info("saved %d design%s to %s", len(designs), "s" * (len(designs) != 1), self._path)
