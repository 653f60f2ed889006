"""Read GNU Radio's serialised values (PMTs), which are big-endian throughout."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import numpy as np

from controller.errors import FrameError

MAX_DEPTH = 32
MAX_VALUES = 20_000  # in one message; a uniform vector is one value, and is not copied

SYMBOL, COMPLEX, NIL, PAIR, VECTOR, DICT, UNIFORM, TUPLE = 0x02, 0x05, 0x06, 0x07, 0x08, 0x09, 0x0A, 0x0C
CONSTANTS = {0x00: True, 0x01: False, NIL: None}
NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
UNIFORM_TYPES = [np.dtype(f">{code}") for code in "u1 i1 u2 i2 u4 i4 u8 i8 f4 f8 c8 c16".split()]  # noqa: SIM905


class Chain(NamedTuple):
    """Pairs nested to the right, laid flat. A dict is a chain of pairs that ends in nil."""

    items: list[Any]
    end: Any


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data = memoryview(data)
        self._at = 0
        self._values = 0

    def rest(self) -> memoryview:
        return self._data[self._at :]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise FrameError(
                f"the metadata nests deeper than {MAX_DEPTH} or holds over {MAX_VALUES} values. Send less."
            )
        kind = self._take(1)[0]
        if kind in CONSTANTS:
            return CONSTANTS[kind]
        if kind in NUMBERS:
            return self.unpack(NUMBERS[kind])[0]
        if kind == SYMBOL:
            return str(self._take(*self.unpack(">H")), "utf-8", "replace")
        if kind == COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind in (PAIR, DICT):
            return self._chain(depth + 1)
        if kind in (VECTOR, TUPLE):
            return [self.value(depth + 1) for _ in range(*self.unpack(">I"))]
        if kind == UNIFORM:
            return self._uniform()
        raise FrameError(f"byte {self._at - 1} is {kind:#04x}, which starts no PMT. Check csi.format.")

    def _chain(self, depth: int) -> Chain:
        # A loop, so that the length of a dict does not count as depth.
        items = [self.value(depth)]
        while self._at < len(self._data) and self._data[self._at] in (PAIR, DICT):
            self._at += 1
            items.append(self.value(depth))
        return Chain(items, self.value(depth))

    def _uniform(self) -> np.ndarray:
        subtype, count, padding = self.unpack(">BIB")
        if subtype >= len(UNIFORM_TYPES):
            raise FrameError(f"a PMT vector has the unknown type {subtype:#04x}. Check csi.format.")
        self._take(padding)
        dtype = UNIFORM_TYPES[subtype]
        return np.frombuffer(self._take(count * dtype.itemsize), dtype)

    def _take(self, size: int) -> memoryview:
        if size > len(self._data) - self._at:
            raise FrameError(
                f"the message ends after {len(self._data)} bytes, in the middle of a value. Check csi.format."
            )
        self._at += size
        return self._data[self._at - size : self._at]


def as_dict(value: Any) -> dict[str, Any]:
    """The entries that have a symbol for a key. The first of a key counts."""
    pairs = reversed(value.items) if isinstance(value, Chain) else ()
    return {
        pair.items[0]: pair.end if len(pair.items) == 1 else pair
        for pair in pairs
        if isinstance(pair, Chain) and isinstance(pair.items[0], str)
    }
