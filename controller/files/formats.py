"""Recognise files by their content and list their variables.

A new format is a module with the members of `Format`, added to `FORMATS`.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from controller import versions
from controller.errors import InputError
from controller.files import hdf5, limits, mat4, mat5, npy, npz, table
from controller.files.variable import Variable, reading

HEAD_BYTES = 2**18  # enough to see past the column names of a wide table
LAST_INDEX = re.compile(r"\[\d+\](?=[^\[]*$)")
MOST_LISTED = 30
EXPORT_MARKS = {"version", "versions", "started_t_ns"}  # a lab's own file may have a `version` too


class Format(Protocol):
    DESCRIPTION: str

    def recognises(self, head: bytes) -> bool: ...

    def variables(self, path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]: ...


BINARY_FORMATS: tuple[Format, ...] = (npz, npy, mat5, hdf5, mat4)
FORMATS: tuple[Format, ...] = (*BINARY_FORMATS, table)


def list_variables(path: Path, open_files: ExitStack) -> list[Variable]:
    """The variables of one file, which can be read until `open_files` closes."""
    try:
        stream = open_files.enter_context(path.open("rb"))
        head = stream.read(HEAD_BYTES)
        stream.seek(0)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror or error}. Give the path of a readable CSI file."
        ) from None
    for file_format in FORMATS:
        if file_format.recognises(head):
            with reading(path):
                found = list(file_format.variables(path, stream, open_files))
                _refuse_newer_export(path, found)
            return found + _cell_arrays(found)
    raise InputError(
        f"{path} {_unknown_content(head)}. The formats read are "
        f"{', '.join(known.DESCRIPTION for known in FORMATS)}: "
        "save it with numpy.savez, or with save('-v7', ...) in MATLAB or Octave."
    )


def _refuse_newer_export(path: Path, variables: Sequence[Variable]) -> None:
    named = {variable.name: variable for variable in variables}
    if named.keys() >= EXPORT_MARKS and (stored := named["version"]).open and math.prod(stored.shape) == 1:
        version = np.asarray(stored.open()[()]).real.item()
        versions.refuse_newer(path, "an export", version, versions.EXPORT)


def _cell_arrays(variables: Sequence[Variable]) -> list[Variable]:
    """`H` for H[0], H[1] and so on, and `users.H` for users[0].H, users[1].H and so on."""
    groups: dict[str, list[Variable]] = {}
    for variable in variables:
        if LAST_INDEX.search(variable.name):
            groups.setdefault(LAST_INDEX.sub("", variable.name), []).append(variable)
    taken = {variable.name for variable in variables}
    return [
        Variable(cells[0].path, name, (len(cells),), "cell", None, cells=tuple(cells))
        for name, cells in groups.items()
        if name not in taken
    ]


def _unknown_content(head: bytes) -> str:
    if not head:
        return "is empty"
    if head.startswith(b"MATLAB 7.3"):
        return "is a MAT v7.3 file that is truncated or damaged in its header"
    if head.startswith(b"# Created by Octave"):
        return "is in Octave's own text format"
    if head.startswith(b"MATLAB 5.0"):
        return "is truncated or damaged in its MAT header"
    if head.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, whose data `git lfs pull` fetches"
    if head.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        return "looks like a Python pickle, which could run code and is never loaded"
    return "is not in a known format"


def find_variable(variables: Sequence[Variable], name: str) -> Variable:
    """The one array of numbers, or array of cells, with that name. NAME@FILE looks in one file."""
    if "@" in name and all(variable.name != name for variable in variables):
        name, _, file = name.partition("@")
        variables = _in_file(variables, file)
    dotted = name.strip("/").replace("/", ".")  # as HDF5 tools print a path
    found = [variable for variable in variables if variable.name in (name, dotted)]
    if not found and "{" in name:
        raise InputError(f"there is no variable {name!r}. Cells count from 0, in brackets: H{{1}} is H[0].")
    if not found:
        raise InputError(
            f"there is no variable {name!r}. {_nearest(variables, name)}{describe_variables(variables)}"
        )
    if len(found) > 1:
        raise InputError(
            f"{name!r} is in both {found[0].path} and {found[1].path}. Files are read side by side, "
            f"not one after another: give only one of them, or map it as '{name}@{found[0].path}'."
        )
    (variable,) = found
    for array in variable.cells or found:
        _check_readable(array)
    return variable


def _in_file(variables: Sequence[Variable], file: str) -> list[Variable]:
    parts = Path(file.replace("\\", "/")).parts
    found = [variable for variable in variables if variable.path.parts[-len(parts) :] == parts]
    if not found:
        given = ", ".join(dict.fromkeys(str(variable.path) for variable in variables))
        raise InputError(
            f"a map names the file {file!r}, which is not given. Add it, or name one of: {given}."
        )
    return found


def _check_readable(variable: Variable) -> None:
    if variable.open is None:
        raise InputError(
            f"{variable} has type {variable.type_name}, which is not read. "
            "Save it as one full array of numbers."
        )
    if 0 in variable.shape:
        raise InputError(f"{variable} is empty: its shape is {variable.shape}. Save it with its values.")
    size = math.prod(variable.shape) * limits.VALUE_BYTES
    limits.check_size(str(variable), size, limits.VARIABLE_BYTES, "Split it into files of fewer frames.")


def _nearest(variables: Sequence[Variable], name: str) -> str:
    names = {variable.name.lower(): variable.name for variable in variables}
    wanted = name.lower()
    dotted = [known for known in names if known.startswith(f"{wanted}.") or known.endswith(f".{wanted}")]
    nearest = dotted or get_close_matches(wanted, names, n=1)
    return f"Did you mean {names[nearest[0]]!r}? " if nearest else "Name one that is there, or add its file. "


def describe_variables(variables: Sequence[Variable]) -> str:
    listed = [
        f"{v.name!r} {v.shape if v.open or v.cells else f'({v.type_name}, which is not read)'}"
        for v in variables[:MOST_LISTED]
    ]
    if len(variables) > MOST_LISTED:
        listed.append(f"and {len(variables) - MOST_LISTED} more")
    return f"Variables present: {', '.join(listed) or 'none'}."
