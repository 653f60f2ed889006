"""MAT v5, which MATLAB and Octave write with -v6 and -v7."""

import io
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.files.variable import NUMERIC_KINDS, Variable

DESCRIPTION = "MAT v5"
HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the version and mark that end the header
PEEK_BYTES = 4096  # enough of a variable to hold its name, class and shape
NUMERIC_CLASSES = {"double", "single"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}


def recognises(head: bytes) -> bool:
    return head[HEADER_BYTES - 4 : HEADER_BYTES] in BYTE_ORDERS


def variables(path: Path, stream: BinaryIO) -> Iterator[Variable]:
    for name, shape, matlab_class in list(_directory(stream)):
        if matlab_class == "struct":
            yield from _fields(path, name, _read(stream, name))
        else:
            read = partial(_read, stream, name) if matlab_class in NUMERIC_CLASSES else None
            yield Variable(path, name, shape, matlab_class, read, from_matlab=True)


def _directory(stream: BinaryIO) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and class.

    whosmat on a whole file overlooks a cut in the last variable, and stops at the first string or table.
    """
    from scipy.io import whosmat  # slow to import, and only MAT files need it

    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    header = stream.read(HEADER_BYTES)
    tag = struct.Struct(BYTE_ORDERS[header[-4:]] + "II")
    start = HEADER_BYTES
    while start < size:
        stream.seek(start)
        peek = stream.read(PEEK_BYTES)
        length = tag.size + (tag.unpack_from(peek)[1] if len(peek) >= tag.size else 0)
        start += length
        if start > size:
            raise EOFError(f"it ends after {size} bytes, in a variable that runs to {start}")
        try:
            name, shape, matlab_class = whosmat(io.BytesIO(header + peek[:length]))[0]
        except TypeError:
            continue  # an object such as a string or a table, which has no shape
        if name != "__function_workspace__":
            yield name, shape, matlab_class


def _read(stream: BinaryIO, name: str) -> np.ndarray:
    from scipy.io import loadmat

    # mat_dtype=True would drop imaginary parts, so whole numbers may come as integers.
    values = loadmat(stream, variable_names=[name])[name]
    if not isinstance(values, np.ndarray):
        raise ValueError(values)  # loadmat puts its error message in the place of an unreadable variable
    return values


def _fields(path: Path, name: str, value: Any) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        yield Variable(path, name, np.shape(value), type(value).__name__, None)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(path, f"{name}.{field}", value[field].item())
    elif value.dtype.kind in NUMERIC_KINDS:
        yield Variable(path, name, value.shape, value.dtype.name, lambda: value, from_matlab=True)
    else:
        type_name = {"V": "struct array", "O": "cell", "U": "char"}.get(value.dtype.kind, value.dtype.name)
        yield Variable(path, name, value.shape, type_name, None)
