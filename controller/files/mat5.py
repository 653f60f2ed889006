"""MAT v5, which MATLAB and Octave write with -v6 and -v7."""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.files.variable import NUMERIC_KINDS, Variable

DESCRIPTION = "MAT v5"
HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the version and mark that end the header
TAG_BYTES = 8
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # integers, floats and text
PEEK_BYTES = 4096  # enough of a variable to hold its name, class and shape
NUMERIC_CLASSES = {"double", "single"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}


def recognises(head: bytes) -> bool:
    return head[HEADER_BYTES - 4 : HEADER_BYTES] in BYTE_ORDERS


def variables(path: Path, stream: BinaryIO) -> Iterator[Variable]:
    """Show SciPy one variable at a time.

    On a whole file, whosmat overlooks a cut in the last variable and stops at the first string or table.
    """
    from scipy.io import whosmat  # slow to import, and only MAT files need it

    header = stream.read(HEADER_BYTES)
    for span in list(_spans(stream, BYTE_ORDERS[header[-4:]])):
        try:
            name, shape, matlab_class = whosmat(io.BytesIO(header + _bytes(stream, span[:PEEK_BYTES])))[0]
        except TypeError:
            continue  # an object such as a string or a table, which has no shape
        read = partial(_read, stream, header, span, name)
        if matlab_class == "struct":
            yield from _fields(path, name, read())
        elif name != "__function_workspace__":
            numeric = matlab_class in NUMERIC_CLASSES
            yield Variable(path, name, shape, matlab_class, read if numeric else None, from_matlab=True)


def _spans(stream: BinaryIO, order: str) -> Iterator[range]:
    """Where each variable lies in the file."""
    size = stream.seek(0, io.SEEK_END)
    start = HEADER_BYTES
    while start < size:
        tag = _bytes(stream, range(start, start + TAG_BYTES)).ljust(TAG_BYTES, b"\0")
        end = start + TAG_BYTES + struct.unpack(order + "II", tag)[1]
        if end > size:
            raise EOFError(f"it ends after {size} bytes, in a variable that runs to {end}")
        yield range(start, end)
        start = end


def _bytes(stream: BinaryIO, span: range) -> bytes:
    stream.seek(span.start)
    return stream.read(len(span))


def _read(stream: BinaryIO, header: bytes, span: range, name: str) -> np.ndarray:
    from scipy.io import loadmat

    order = BYTE_ORDERS[header[-4:]]
    content = _bytes(stream, span)
    if struct.unpack_from(order + "I", content)[0] == COMPRESSED:
        # This checks the checksum before any parsing, and bears with writers that leave it off.
        content = zlib.decompressobj().decompress(memoryview(content)[TAG_BYTES:])
        if len(content) != TAG_BYTES + struct.unpack_from(order + "II", content)[1]:
            raise ValueError(f"{name!r} does not unpack to its declared length")
    _check_tags(memoryview(content), order)
    content = header + content
    # mat_dtype=True would drop imaginary parts, so whole numbers may come as integers.
    values = loadmat(io.BytesIO(content))[name]
    if not isinstance(values, np.ndarray):
        raise ValueError(values)  # loadmat puts its error message in the place of an unreadable variable
    return values


def _check_tags(content: memoryview, order: str) -> None:
    """loadmat crashes the interpreter on a data type that does not exist."""
    start = 0
    while start + TAG_BYTES <= len(content):
        data_type, length = struct.unpack_from(order + "II", content, start)
        start += TAG_BYTES
        if data_type >> 16:  # up to four bytes of data, packed into the tag
            data_type, length = data_type & 0xFFFF, 0
        if data_type == MATRIX:
            continue  # its parts follow, each with a tag
        if data_type not in DATA_TYPES:
            raise ValueError(f"a variable has the unknown data type {data_type}")
        start += length + -length % TAG_BYTES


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
