"""Recognise files by their content and list their variables.

A new format is a module with the members of `Format`, added to `FORMATS`.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO, Protocol

from controller.errors import InputError
from controller.files import mat5, npz
from controller.files.variable import Variable, reading

HEAD_BYTES = 1024
MOST_LISTED = 30


class Format(Protocol):
    DESCRIPTION: str

    def recognises(self, head: bytes) -> bool: ...

    def variables(self, path: Path, stream: BinaryIO) -> Iterator[Variable]: ...


FORMATS: tuple[Format, ...] = (npz, mat5)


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
                return list(file_format.variables(path, stream))
    raise InputError(
        f"{path} {_unknown_content(head)}. The formats read are "
        f"{', '.join(known.DESCRIPTION for known in FORMATS)}: "
        "save it with numpy.savez, or with save('-v7', ...) in MATLAB or Octave."
    )


def _unknown_content(head: bytes) -> str:
    if not head:
        return "is empty"
    if head.startswith(b"MATLAB 7.3"):
        return "is a MAT v7.3 file"
    if head.startswith(b"MATLAB 5.0"):
        return "is truncated or damaged in its MAT header"
    if head.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, whose data `git lfs pull` fetches"
    return "is not in a known format"


def find_variable(variables: Sequence[Variable], name: str) -> Variable:
    """The one array of numbers with that name."""
    found = [variable for variable in variables if variable.name == name]
    if not found:
        raise InputError(
            f"there is no variable {name!r}. {_nearest(variables, name)}{describe_variables(variables)}"
        )
    if len(found) > 1:
        raise InputError(
            f"{name!r} is in both {found[0].path} and {found[1].path}. Files are read side by side, "
            "not one after another: give only one of them, or rename the variable in one."
        )
    (variable,) = found
    if variable.open is None:
        raise InputError(
            f"{variable} has type {variable.type_name}, which is not read. "
            "Save it as one full array of numbers."
        )
    if 0 in variable.shape:
        raise InputError(f"{variable} is empty: its shape is {variable.shape}. Save it with its values.")
    return variable


def _nearest(variables: Sequence[Variable], name: str) -> str:
    names = {variable.name.lower(): variable.name for variable in variables}
    wanted = name.lower()
    dotted = [known for known in names if known.startswith(f"{wanted}.") or known.endswith(f".{wanted}")]
    nearest = dotted or get_close_matches(wanted, names, n=1)
    return f"Did you mean {names[nearest[0]]!r}? " if nearest else "Name one that is there, or add its file. "


def describe_variables(variables: Sequence[Variable]) -> str:
    listed = [f"{variable.name!r} {variable.shape}" for variable in variables[:MOST_LISTED]]
    if len(variables) > MOST_LISTED:
        listed.append(f"and {len(variables) - MOST_LISTED} more")
    return f"Variables present: {', '.join(listed) or 'none'}."
