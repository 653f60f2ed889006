"""Save the readings of `risctl measure` as they come, in a file that a crash leaves readable."""

from __future__ import annotations

import csv
import io
import threading
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import RunError
from controller.events.types import Reading
from controller.files.cells import as_text
from controller.files.export import for_matlab, writer_for
from controller.files.replacing import check_writable, replacing

VERSION = 1
REST = 3  # after writing a whole file, this many times as long is left to the measuring

Row = dict[str, np.ndarray]


class ReadingsFile(ABC):
    """A row for each reading. A file of that name stays as it is until the first."""

    def __init__(self, path: Path) -> None:
        check_writable(path)
        self.path, self.count = path, 0

    def add(self, reading: Reading, pattern: int, label: str | None = None) -> None:
        fields = {
            "t_ns": reading.t_ns,
            "pattern": pattern,
            "codes": np.array(reading.codes, np.int16),
            "antennas": reading.antennas,
            "power_db": reading.power_db,
            "channel": reading.channel,
            "label": label,
            "emulated": int(reading.emulated),
        }
        self._add({name: np.asarray(value) for name, value in fields.items() if value is not None})
        self.count += 1

    @abstractmethod
    def close(self) -> None:
        """Raises RunError if the file lacks a reading."""

    @abstractmethod
    def _add(self, row: Row) -> None: ...


class _Csv(ReadingsFile):
    """Each row goes to the system in one write."""

    _file: io.FileIO | None = None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _add(self, row: Row) -> None:
        row = row | {"version": np.asarray(VERSION)}
        cells = [cell for value in row.values() for cell in _cells(value)]
        if self._file is None:
            with replacing(self.path) as draft:
                headings = [heading for name, value in row.items() for heading in _headings(name, value)]
                draft.write_bytes(_line(headings) + _line(cells))
            self._file = io.FileIO(self.path, "a")
            return
        line, end = _line(cells), self._file.tell()
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            self._file.truncate(end)
            raise RunError(f"cannot write {self.path}: {error.strerror}. Free some space.") from None


class _Arrays(ReadingsFile):
    """These formats cannot grow, so a thread replaces the whole file whenever there are new rows.

    That lags behind the readings, so each also goes to a CSV beside it, which stays only after a crash.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._spare = _Csv(path.with_name(f"{path.name}.unfinished.csv"))
        self._rows: list[Row] = []
        self._saved = 0
        self._failure: RunError | None = None
        self._news, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, name="readings", daemon=True)

    def close(self) -> None:
        self._closing.set()
        self._news.set()
        self._spare.close()
        if self._thread.is_alive():
            self._thread.join()
        if self._rows:
            self._save()
            self._spare.path.unlink(missing_ok=True)

    def _add(self, row: Row) -> None:
        self._rows.append(row)
        self._spare._add(row)
        if len(self._rows) == 1:
            self._save()
            self._thread.start()
        if self._failure:
            raise self._failure
        self._news.set()

    def _keep_saving(self) -> None:
        while not self._closing.is_set() and self._news.wait():
            self._news.clear()
            started = time.monotonic()
            try:
                self._save()
            except RunError as error:
                self._failure = error
                return
            self._closing.wait(REST * (time.monotonic() - started))

    def _save(self) -> None:
        if len(rows := self._rows.copy()) == self._saved:
            return
        arrays: dict[str, Any] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        arrays["version"] = np.asarray(VERSION)
        with replacing(self.path) as draft, draft.open("xb") as stream:
            if self.path.suffix.lower() == ".npz":
                np.savez(stream, **arrays)
            else:
                from scipy.io import savemat  # slow to import, and only MAT files need it

                savemat(
                    stream, {name: for_matlab(name, each) for name, each in arrays.items()}, oned_as="column"
                )
        self._saved = len(rows)


def readings_file(path: Path) -> ReadingsFile:
    """Raises InputError now if the file could not be written."""
    kinds: dict[str, type[_Csv | _Arrays]] = {".csv": _Csv, ".npz": _Arrays, ".mat": _Arrays}
    return writer_for(path, kinds)(path)


def _headings(name: str, value: np.ndarray) -> list[str]:
    names = ["_".join([name, *map(str, index)]) for index in np.ndindex(value.shape)]
    return [f"{each}_{part}" for each in names for part in ("re", "im")] if np.iscomplexobj(value) else names


def _cells(value: np.ndarray) -> list[Any]:
    if value.dtype.kind == "U":
        return [as_text(value.item())]
    return (np.stack([value.real, value.imag], axis=-1) if np.iscomplexobj(value) else value).ravel().tolist()


def _line(cells: list[Any]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode()
