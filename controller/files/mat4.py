"""MAT v4, which MATLAB and Octave write with -v4: plain matrices, each behind a header of five numbers."""

import io
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from controller.files import limits
from controller.files.lazy import LazyArray, RawArray, Reversed, SparseArray, SplitComplex, complex_from
from controller.files.variable import Variable

DESCRIPTION = "MAT v4"
HEADER_BYTES = 20
LONGEST_NAME = 4096
NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
CLASSES = ("double", "char", "sparse")


class Header(NamedTuple):
    name: str
    matlab_class: str
    shape: tuple[int, int]
    dtype: np.dtype
    parts: int  # 2 if imaginary parts follow the real ones
    size: int  # in bytes, with the name


def recognises(head: bytes) -> bool:
    return _header(head) is not None


def _header(head: bytes) -> Header | None:
    """The format has no signature, so every field is checked."""
    for order, machine in (("<", 0), (">", 1)):
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", head.ljust(HEADER_BYTES))
        number_type, kind = divmod(code - 1000 * machine, 10)  # the code's digits: machine, 0, type, class
        name = head[HEADER_BYTES : HEADER_BYTES + length]
        text = name.rstrip(b"\0").decode("latin1")
        known = 0 <= number_type < len(NUMBER_TYPES) and kind < len(CLASSES) and imaginary < 2
        if known and len(name) == length and name.endswith(b"\0") and text and text.isprintable():
            dtype = np.dtype(order + NUMBER_TYPES[number_type])
            return Header(text, CLASSES[kind], (rows, columns), dtype, 1 + imaginary, HEADER_BYTES + length)
    return None


def variables(path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]:
    start, size = 0, stream.seek(0, io.SEEK_END)
    while start < size:
        stream.seek(start)
        if not (header := _header(stream.read(HEADER_BYTES + LONGEST_NAME))):
            raise ValueError(f"no variable begins at byte {start}")
        name, kind, shape, dtype = header[:4]
        start, length = start + header.size, shape[0] * shape[1] * dtype.itemsize
        parts = [RawArray(stream, start + part * length, shape[::-1], dtype) for part in range(header.parts)]
        if (start := start + header.parts * length) > size:
            raise EOFError(f"it ends after {size} bytes, in a variable that runs to {start}")
        read = partial(Reversed, SplitComplex(*parts) if header.parts == 2 else parts[0])
        if kind == "sparse":
            shape = (int((last := read()[(-1,)])[0]), int(last[1]))
            entries = partial(_sparse, f"{name!r} in {path}", shape, read(), length)
            yield Variable(path, name, shape, kind, entries, from_matlab=True, held_bytes=length)
        else:
            yield Variable(path, name, shape, kind, None if kind == "char" else read, from_matlab=True)


def _sparse(origin: str, shape: tuple[int, int], table: LazyArray, size: int) -> LazyArray:
    """Each row of `table` has an entry's row and column, from 1, and its parts. The last has the shape."""
    limits.check_held(origin, size)
    rows, columns, *parts = table[()][:-1].T
    values = complex_from(*parts) if len(parts) == 2 else parts[0]
    return SparseArray(shape, rows - 1, columns - 1, values)
