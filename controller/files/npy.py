"""NumPy's .npy: one array, which takes the file's name."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from controller.files.lazy import LazyArray, RawArray, Reversed
from controller.files.variable import NUMERIC_KINDS, Variable, name_after

DESCRIPTION = ".npy"


def recognises(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def variables(path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]:
    yield describe(path, name_after(path), stream, path.stat().st_size, lambda array: array)


def describe(
    path: Path, name: str, content: IO[bytes], size: int, wrap: Callable[[RawArray], LazyArray]
) -> Variable:
    """The array whose header `content` is at. `wrap` lets an archive choose how its bytes are read."""
    short_header = npy.read_magic(content) == (1, 0)
    shape, by_column, dtype = (npy.read_array_header_1_0 if short_header else npy.read_array_header_2_0)(
        content
    )
    offset = content.tell()
    if dtype.kind not in NUMERIC_KINDS + "b":
        return Variable(path, name, shape, "pickled object" if dtype.hasobject else dtype.name, None)
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size - offset:
        raise EOFError(f"{name!r} declares shape {shape} but holds {size - offset} bytes")

    def open_values() -> LazyArray:
        number = np.dtype(np.uint8 if dtype.kind == "b" else dtype)
        stored = wrap(RawArray(content, offset, shape[::-1] if by_column else shape, number))
        return Reversed(stored) if by_column else stored

    return Variable(path, name, shape, dtype.name, open_values)
