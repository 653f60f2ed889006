"""A recording as .npz, .mat, .csv or .jsonl."""

from __future__ import annotations

import csv
import io
import json
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller import versions
from controller.errors import InputError, log
from controller.files.cells import as_text
from controller.files.export import for_matlab, named_precoders, writer_for
from controller.files.replacing import replacing
from controller.recording import layout
from controller.recording.reader import Fields, Recording, is_recording

TYPES = {
    layout.CSI: "csi",
    layout.RECORD: "record",
    layout.READING: "reading",
    layout.STATE: "state",
    layout.FAULT: "fault",
}
MAT_VARIABLE_BYTES = 2**31
BLOCK_ROWS = 256


def export(recording: Recording, path: Path, csi: bool = True) -> None:
    """Replaces `path` in one step, unless it is a recording."""
    write = writer_for(path, WRITERS)
    refuse_recording(path)
    with replacing(path) as draft, draft.open("xb") as stream:
        write(stream, recording, csi)


def refuse_recording(path: Path) -> None:
    if is_recording(path):
        raise InputError(f"{path} is a recording, and is never replaced. Name another file.")


def warn_of_empty_csv(recording: Recording) -> None:
    """A CSV file has a row for each record, and a script may have taken readings alone."""
    if not recording.record_count and any(recording.readings()):
        log.warning(
            "%s holds readings but no record, so it gives no row of CSV. Export .npz, .mat or .jsonl.",
            recording.path,
        )


def _about(recording: Recording) -> Fields:
    names = ("started_t_ns", "complete", "lost", "config", "versions")
    return {"version": versions.EXPORT} | {name: getattr(recording, name) for name in names}


def _write_jsonl(stream: BinaryIO, recording: Recording, csi: bool) -> None:
    stream.write(json.dumps({"type": "recording", **_about(recording)}).encode() + b"\n")
    for entry in recording.entries([kind for kind in TYPES if csi or kind != layout.CSI]):
        line = {"type": TYPES[entry.kind], "recorded_t_ns": entry.t_ns, **entry.fields}
        if entry.estimate:
            arrays = entry.estimate.arrays.items()
            line["arrays"] = {k: {"re": np.real(a).tolist(), "im": np.imag(a).tolist()} for k, a in arrays}
        stream.write(json.dumps(line).encode() + b"\n")


def _rows(recording: Recording) -> Iterator[Fields]:
    for entry in recording.entries({layout.RECORD}):
        yield {"recorded_t_ns": entry.t_ns, **entry.fields}


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _cells(f"{name}_{key}" if name else str(key), item)
    elif value is not None:
        yield as_text(name), as_text(value) if isinstance(value, str) else value


def _write_csv(stream: BinaryIO, recording: Recording, csi: bool) -> None:
    warn_of_empty_csv(recording)
    names = dict.fromkeys(name for row in _rows(recording) for name, _ in _cells("", row))
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    table = csv.DictWriter(text, ["version", *names])
    table.writeheader()
    table.writerows({"version": versions.EXPORT, **dict(_cells("", row))} for row in _rows(recording))
    text.detach()


def _leaves(fields: Fields, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for key, value in fields.items():
        if key == "precoders":
            yield from named_precoders(fields).items()
        elif isinstance(value, dict) and value.keys() == {"re", "im"}:
            yield prefix + key, np.array(value["re"], float) + 1j * np.array(value["im"], float)
        elif isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}_")
        elif value is not None:
            try:
                yield prefix + key, np.asarray(value, float if np.asarray(value).dtype == object else None)
            except (TypeError, ValueError):  # no grid of numbers
                yield prefix + key, np.asarray(json.dumps(value))


class _Column:
    """Values of one shape, stacked as they come: an array for each would take many times the room."""

    def __init__(self) -> None:
        self._rows = array("q")
        self._blocks: list[np.ndarray] = []
        self._loose: list[np.ndarray] = []

    def add(self, row: int, value: np.ndarray) -> None:
        if len(self._loose) == BLOCK_ROWS:
            self._blocks.append(np.stack(self._loose))
            self._loose.clear()
        self._rows.append(row)
        self._loose.append(value)

    def whole(self, name: str, count: int) -> np.ndarray:
        given = np.concatenate([*self._blocks, np.stack(self._loose)])
        self._blocks.clear()
        if len(given) == count:
            return given
        gap = _gap(name, given)
        column = np.full((count, *given.shape[1:]), gap, np.result_type(given, np.asarray(gap)))
        column[np.asarray(self._rows)] = given
        return column


def _columns(rows: Iterator[Fields], prefix: str = "") -> dict[str, np.ndarray]:
    """One entry for each row. A field whose shape changes goes on under `name_2`, `name_3` and so on."""
    found: dict[str, dict[Any, _Column]] = defaultdict(lambda: defaultdict(_Column))
    count = 0
    for count, row in enumerate(rows, 1):
        for name, value in _leaves(row, prefix):
            found[name][value.shape, value.dtype.kind == "U"].add(count - 1, value)
    return {
        name if turn == 1 else f"{name}_{turn}": column.whole(name, count)
        for name, shapes in found.items()
        for turn, column in enumerate(shapes.values(), 1)
    }


def _gap(name: str, column: np.ndarray) -> Any:
    if name.endswith("t_ns"):
        return 0  # a float would round the others
    return "" if column.dtype.kind == "U" else np.nan


def _csi_rows(recording: Recording) -> Iterator[Fields]:
    for entry in recording.entries({layout.CSI}):
        assert entry.estimate
        yield {"csi": {k: v for k, v in entry.fields.items() if k != "arrays"}, **entry.estimate.arrays}


def _arrays(recording: Recording, csi: bool) -> dict[str, Any]:
    about = {k: json.dumps(v) if isinstance(v, dict) else v for k, v in _about(recording).items()}
    nested = ("design", "boards", "meters")
    states = ({k: v for k, v in state.items() if k not in nested} for state in recording.states())
    arrays = _columns(_rows(recording)) | _columns(states, "state_") | _columns(recording.faults(), "fault_")
    arrays |= _columns(recording.readings(), "reading_")
    return arrays | (_columns(_csi_rows(recording)) if csi else {}) | about


def _write_npz(stream: BinaryIO, recording: Recording, csi: bool) -> None:
    np.savez(stream, **_arrays(recording, csi))


def _write_mat(stream: BinaryIO, recording: Recording, csi: bool) -> None:
    from scipy.io import savemat  # slow to import, and only MAT files need it

    arrays = _arrays(recording, csi)
    for name, given in arrays.items():
        values = np.asarray(given)
        if values.nbytes >= MAT_VARIABLE_BYTES:
            fix = "Export .npz" if name.startswith("reading_") else "Export .npz, or add --no-csi"
            raise InputError(f"{name} passes the 2 GB of a MAT variable. {fix}.")
        arrays[name] = for_matlab(name, values)
    savemat(stream, arrays, oned_as="column")


WRITERS: dict[str, Callable[[BinaryIO, Recording, bool], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".csv": _write_csv,
    ".jsonl": _write_jsonl,
}
