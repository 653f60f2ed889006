"""MAT v5, which MATLAB and Octave write with -v6 and -v7."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.files import limits
from controller.files.lazy import LazyArray, RawArray, Reversed, SplitComplex
from controller.files.variable import MATLAB_NUMBERS, NUMERIC_KINDS, Values, Variable, cell_names

DESCRIPTION = "MAT v5"
HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the version and mark that end the header
TAG_BYTES = 8
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # integers, floats and text
PEEK_BYTES = 4096  # enough of a variable to hold its name, class and shape
NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
COMPLEX_FLAG = 0x800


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
        order = BYTE_ORDERS[header[-4:]]
        compressed, size = _packing(stream, span, order)
        read: Callable[[], Values] = partial(_read, path, stream, header, span, name)
        if matlab_class in ("struct", "cell"):
            if size > limits.HELD_BYTES or math.prod(shape) > limits.VARIABLES:
                yield Variable(path, name, shape, f"{matlab_class} over the size limit", None)
            else:
                yield from _fields(path, name, read())
        elif name != "__function_workspace__":
            numeric = matlab_class in MATLAB_NUMBERS
            if not compressed:
                read = partial(_in_place, stream, span, order, shape)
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


def _packing(stream: BinaryIO, span: range, order: str) -> tuple[bool, int]:
    """Whether the variable is compressed, and the size that it declares once unpacked."""
    start = _bytes(stream, span[:PEEK_BYTES])
    compressed = struct.unpack_from(order + "I", start)[0] == COMPRESSED
    tag = zlib.decompressobj().decompress(start[TAG_BYTES:], TAG_BYTES) if compressed else start
    return compressed, TAG_BYTES + struct.unpack_from(order + "II", tag)[1]


def _elements(stream: BinaryIO, span: range, order: str) -> Iterator[tuple[int, range]]:
    """The data type and the place of each part of an uncompressed variable."""
    start = span.start + TAG_BYTES
    while start + TAG_BYTES <= span.stop:
        data_type, length = struct.unpack(order + "II", _bytes(stream, range(start, start + TAG_BYTES)))
        if data_type >> 16:
            yield data_type & 0xFFFF, range(start + 4, start + 4 + (data_type >> 16))
            length = 0
        else:
            yield data_type, range(start + TAG_BYTES, min(start + TAG_BYTES + length, span.stop))
        start += TAG_BYTES + length + -length % TAG_BYTES


def _in_place(stream: BinaryIO, span: range, order: str, shape: tuple[int, ...]) -> LazyArray:
    (_, flags), _, _, *parts = islice(_elements(stream, span, order), 5)  # flags, shape, name, values
    arrays = []
    for data_type, place in parts:
        if data_type not in NUMBER_TYPES:
            raise ValueError(f"a variable has the unknown data type {data_type}")
        dtype = np.dtype(order + NUMBER_TYPES[data_type])
        if len(place) != math.prod(shape) * dtype.itemsize:
            raise EOFError(f"a variable declares shape {shape} but holds {len(place)} bytes")
        arrays.append(RawArray(stream, place.start, shape[::-1], dtype))
    is_complex = bool(struct.unpack(order + "I", _bytes(stream, flags[:4]))[0] & COMPLEX_FLAG)
    if len(arrays) != 1 + is_complex:
        raise EOFError("a variable lacks its real or its imaginary part")
    return Reversed(SplitComplex(*arrays) if is_complex else arrays[0])


def _read(path: Path, stream: BinaryIO, header: bytes, span: range, name: str) -> np.ndarray:
    from scipy.io import loadmat

    order = BYTE_ORDERS[header[-4:]]
    compressed, size = _packing(stream, span, order)
    limits.check_held(f"{name!r} in {path}", size)
    content = _bytes(stream, span)
    if compressed:
        # This checks the checksum before any parsing, and bears with writers that leave it off.
        content = zlib.decompressobj().decompress(memoryview(content)[TAG_BYTES:], size + 1)
        if len(content) != size:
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
    elif value.size and (value.dtype.names or value.dtype.kind == "O"):
        limits.check_count(path, value.size)
        for index, cell in enumerate(cell_names(name, value.shape)):
            content = value.flat[index : index + 1] if value.dtype.names else value.flat[index]
            yield from _fields(path, cell, content)
    elif value.dtype.kind in NUMERIC_KINDS:
        yield Variable(path, name, value.shape, value.dtype.name, lambda: value, from_matlab=True)
    else:
        type_name = {"V": "struct array", "O": "cell", "U": "char"}.get(value.dtype.kind, value.dtype.name)
        yield Variable(path, name, value.shape, type_name, None)
