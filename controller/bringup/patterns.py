"""Test patterns that reveal the order of the elements."""

from __future__ import annotations

from collections.abc import Iterator
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Step = tuple[str, NDArray[np.bool_]]  # what should be seen, and which elements are on


class Pattern(StrEnum):
    halves = "halves"
    rows = "rows"
    columns = "columns"
    binary = "binary"
    element = "element"


def steps(pattern: Pattern, elements: int, shape: tuple[int, int] | None) -> Iterator[Step]:
    """A surface with no shape is taken as one row."""
    height, width = shape or (1, elements)
    index = np.arange(elements)
    row, column = np.divmod(index, width)
    match pattern:
        case Pattern.halves:
            names = ("left", "right") if shape else ("first", "second")
            for (one, other), place, size in ((names, column, width), (("top", "bottom"), row, height)):
                if size > 1:
                    yield f"the {one} half", place < size // 2
                    yield f"the {other} half", place >= size // 2
        case Pattern.rows:
            yield from ((f"row {r} from the top", row == r) for r in range(height))
        case Pattern.columns:
            yield from ((f"column {c} from the left", column == c) for c in range(width))
        case Pattern.binary:
            for bit in range((elements - 1).bit_length()):
                yield f"elements whose index has bit {bit} set (worth {2**bit})", index >> bit & 1 == 1
        case Pattern.element:
            for m in range(elements):
                yield (
                    f"element {m}" + (f", in row {row[m]} and column {column[m]}" if shape else ""),
                    index == m,
                )
