"""MAT v5, which MATLAB and Octave write with -v6 and -v7.

The file is a tree of elements, each with a tag that gives its type and length. Listing reads only the tags
and headers. SciPy's reader is not used, since it loads a struct whole, whichever field is wanted.
"""

import io
import math
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from controller.files import limits
from controller.files.inflating import Inflated, Recent
from controller.files.lazy import LazyArray, RawArray, Reversed, SparseArray, SplitComplex
from controller.files.variable import MATLAB_NUMBERS, Variable, cell_names

DESCRIPTION = "MAT v5"
HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the version and mark that end the header
TAG_BYTES = 8
MATRIX, COMPRESSED = 14, 15
NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CLASSES = dict(enumerate(("cell", "struct", "object", "char", "sparse", *MATLAB_NUMBERS, "function"), 1))
OPAQUE_CLASS = 17  # an object such as a string or a table, which has no shape
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200
LONGEST_HEADING = 2**20  # in bytes, of an array's shape, its name, or the names of its fields
OPEN_VARIABLES = 8  # compressed ones whose restart points are kept


def recognises(head: bytes) -> bool:
    return head[HEADER_BYTES - 4 : HEADER_BYTES] in BYTE_ORDERS


def variables(path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]:
    order = BYTE_ORDERS[stream.read(HEADER_BYTES)[-4:]]
    size, recent = stream.seek(0, io.SEEK_END), Recent()
    file, walk = Source(stream, order), Walk(path)

    def unpacked(span: range) -> Source:
        return Source(cast(BinaryIO, Inflated(stream, span, recent)), order)

    @lru_cache(OPEN_VARIABLES)
    def verified(span: range) -> Source:
        source = unpacked(span)
        cast(Inflated, source.stream).verify(source.element(0).data.stop)
        return source

    start = HEADER_BYTES
    while start < size:
        element = file.element(start)
        if (start := element.data.stop) > size:
            raise EOFError(f"it ends after {size} bytes, in a variable that runs to {start}")
        if element.data_type == COMPRESSED:
            source = unpacked(element.data)
            yield from walk.top(source, source.element(0), partial(verified, element.data))
        else:
            yield from walk.top(file, element, lambda: file)


class Element(NamedTuple):
    data_type: int
    data: range
    end: int  # after any padding


class Header(NamedTuple):
    """What every array begins with."""

    flags: int
    shape: tuple[int, ...]
    name: str
    body: range  # the elements that follow

    @property
    def matlab_class(self) -> str:
        return CLASSES.get(self.flags & 0xFF, "object")


class Source(NamedTuple):
    """The elements of the file, or of one compressed variable."""

    stream: BinaryIO
    order: str

    def element(self, start: int) -> Element:
        data_type, length = struct.unpack(self.order + "II", self.heading(range(start, start + TAG_BYTES)))
        end = start + TAG_BYTES
        if data_type >> 16:  # up to four bytes of data, packed into the tag
            return Element(data_type & 0xFFFF, range(start + 4, end)[: data_type >> 16], end)
        return Element(data_type, range(end, end + length), end + length + -length % TAG_BYTES)

    def elements(self, span: range) -> Iterator[Element]:
        start = span.start
        while start < span.stop:
            element = self.element(start)
            if element.data.stop > span.stop and element.data_type != MATRIX:
                raise EOFError("a variable ends in the middle of its values")
            yield element
            start = element.end
        raise EOFError("a variable lacks a part that it declares")

    def heading(self, span: range) -> bytes:
        self.stream.seek(span.start)
        if len(span) > LONGEST_HEADING or len(data := self.stream.read(len(span))) < len(span):
            raise EOFError("the header of a variable is cut short")
        return data

    def integers(self, element: Element) -> list[int]:
        return np.frombuffer(self.heading(element.data), self.order + "u4").tolist()

    def header(self, array: Element) -> Header:
        if array.data_type != MATRIX:
            raise ValueError(f"a variable has the unknown data type {array.data_type}")
        if not array.data:  # a cell or a field that was never set
            return Header(0, (0, 0), "", array.data)
        parts = self.elements(array.data)
        flags = self.integers(next(parts))[0]
        if flags & 0xFF == OPAQUE_CLASS:
            return Header(flags, (), "", array.data)
        shape, name = tuple(self.integers(next(parts))), next(parts)
        return Header(
            flags, shape, self.heading(name.data).decode("latin1"), range(name.end, array.data.stop)
        )

    def numbers(self, element: Element, shape: tuple[int, ...] | None = None) -> RawArray:
        if element.data_type not in NUMBER_TYPES:
            raise ValueError(f"a variable has the unknown data type {element.data_type}")
        dtype = np.dtype(self.order + NUMBER_TYPES[element.data_type])
        if shape is None:
            shape = (len(element.data) // dtype.itemsize,)
        elif len(element.data) != math.prod(shape) * dtype.itemsize:
            raise EOFError(f"a variable declares shape {shape} but holds {len(element.data)} bytes")
        kind = PackedArray if isinstance(self.stream, Inflated) else RawArray
        return kind(self.stream, element.data.start, shape[::-1], dtype)


class PackedArray(RawArray):
    def grain(self, axis: int) -> int:
        # Any range of an inner axis would unpack the whole array again.
        return 1 if math.prod(self.shape[:axis]) == 1 else self.shape[axis]


class TooManyEntries(Exception):
    """A cell array or struct has more entries than can be listed."""


class Walk:
    """Lists the arrays of one file, and counts the cells and fields of all its variables together."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries = 0

    def top(self, source: Source, array: Element, reopen: Callable[[], Source]) -> list[Variable]:
        """`reopen` gives the source from which values are read."""
        header = source.header(array)
        if not header.name:
            return []  # an object, or MATLAB's store of their contents
        try:
            return list(self._visit(source, header, header.name, reopen))
        except TooManyEntries:  # which is no obstacle to the file's other variables
            kind = f"{header.matlab_class} over the size limit"
            return [Variable(self._path, header.name, header.shape, kind, None)]

    def _visit(
        self, source: Source, header: Header, name: str, reopen: Callable[[], Source]
    ) -> Iterator[Variable]:
        kind = header.matlab_class if header.flags else "double"
        if kind in ("cell", "struct") and (members := self._members(source, header, name)):
            # Stored column by column, and listed row by row.
            found = {
                place: list(self._visit(source, source.header(array), member, reopen))
                for place, member, array in members
            }
            yield from (variable for place in sorted(found) for variable in found[place])
        elif kind == "sparse" or kind in MATLAB_NUMBERS:
            read = partial(_sparse, f"{name!r} in {self._path}") if kind == "sparse" else _full
            held = len(header.body) if kind == "sparse" else 0
            kind = "logical" if header.flags & LOGICAL_FLAG else kind
            yield Variable(
                self._path,
                name,
                header.shape,
                kind,
                lambda: read(reopen(), header),
                from_matlab=True,
                held_bytes=held,
            )
        else:
            yield Variable(self._path, name, header.shape, kind, None)

    def _members(
        self, source: Source, header: Header, name: str
    ) -> Iterator[tuple[tuple[int, int], str, Element]] | None:
        """The place in the listing, the name and the element of each cell or field. None if it has none."""
        parts, count = source.elements(header.body), math.prod(header.shape)
        fields = [""]
        if header.matlab_class == "struct":
            width = max(1, *source.integers(next(parts)))
            text = source.heading(next(parts).data).decode("latin1")
            fields = list(_field_names(text, width))
        if count > limits.VARIABLES or self._entries + count * len(fields) > limits.ENTRIES:
            raise TooManyEntries
        if not count * len(fields):
            return None
        self._entries += count * len(fields)
        single = header.matlab_class == "struct" and count == 1
        cells = [name] if single else list(cell_names(name, header.shape))
        return (
            ((cell, number), cells[cell] + field, next(parts))
            for cell in np.arange(count).reshape(header.shape).ravel("F").tolist()
            for number, field in enumerate(fields)
        )


def _field_names(text: str, width: int) -> Iterator[str]:
    """Each with its dot. Long names were cut by old writers, and repeats are numbered as SciPy does."""
    seen: Counter[str] = Counter()
    for start in range(0, len(text), width):
        field = text[start : start + width].partition("\0")[0]
        yield f"._{seen[field]}_{field}" if seen[field] else f".{field}"
        seen[field] += 1


def _full(source: Source, header: Header) -> LazyArray:
    if not header.body:
        return SparseArray((0, 0), *np.zeros((3, 0), int))
    parts = islice(source.elements(header.body), 2 if header.flags & COMPLEX_FLAG else 1)
    return Reversed(_joined([source.numbers(part, header.shape) for part in parts]))


def _sparse(origin: str, source: Source, header: Header) -> LazyArray:
    limits.check_held(origin, len(header.body))
    rows, starts, *parts = islice(source.elements(header.body), 4 if header.flags & COMPLEX_FLAG else 3)
    if header.flags & LOGICAL_FLAG:  # MATLAB stores bytes here, but calls them doubles
        values = np.ones(source.numbers(rows).shape, np.uint8)
    else:
        values = _joined([source.numbers(part) for part in parts])[()]
    return SparseArray.by_column(header.shape, source.numbers(rows)[()], source.numbers(starts)[()], values)


def _joined(parts: list[RawArray]) -> LazyArray:
    return SplitComplex(*parts) if len(parts) == 2 else parts[0]
