"""What a file format offers: named variables whose values are read on demand."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Protocol

from controller.errors import InputError

NUMERIC_KINDS = "iufc"
CELL_INDEX = re.compile(r"\[([0-9]+(?:,[0-9]+)*)\]")
# In the order of their numbers in a MAT v5 file.
MATLAB_NUMBERS = ("double", "single", *(f"{u}int{bits}" for bits in (8, 16, 32, 64) for u in ("", "u")))


class Values(Protocol):
    """An array, or anything that reads one piece of an array when indexed like it."""

    def __getitem__(self, index: tuple[int | slice, ...], /) -> Any: ...


@dataclass(frozen=True)
class Variable:
    """A named value in a file: its shape and type, and a way to read it if it is numeric."""

    path: Path
    name: str  # with dots for the fields of a struct
    shape: tuple[int, ...]  # as MATLAB or NumPy shows it
    type_name: str
    open: Callable[[], Values] | None  # None unless it is an array of numbers
    from_matlab: bool = False  # where trailing axes of length 1 come and go
    cells: tuple["Variable", ...] = ()  # of a cell array, or one field of each struct in an array
    imaginary_columns: tuple[bool, ...] = ()  # of a table whose headings name real and imaginary parts
    held_bytes: int = 0  # in memory while it is open: the entries of a sparse matrix

    def __str__(self) -> str:
        return f"{self.name!r} in {self.path}"

    @cached_property
    def key(self) -> str:
        """A name that is unique across files."""
        return f"{self.name}@{self.path}"


def with_grids(variables: list[Variable]) -> list[Variable]:
    """One file's variables, and `H` for cells with several indices, such as H[0,1] or H[0][1]."""
    grids: dict[str, dict[tuple[int, ...], Variable]] = {}
    for variable in variables:
        if not variable.cells and "," in (numbers := ",".join(CELL_INDEX.findall(variable.name))):
            grids.setdefault(CELL_INDEX.sub("", variable.name), {})[*map(int, numbers.split(","))] = variable
    found, taken = [], {variable.name for variable in variables}
    for name, cells in grids.items():
        if name not in taken and len(set(map(len, cells))) == 1:
            shape = tuple(max(indices) + 1 for indices in zip(*cells, strict=True))
            if len(cells) == math.prod(shape):
                members = tuple(cells[index] for index in sorted(cells))
                found.append(Variable(members[0].path, name, shape, "cell", None, cells=members))
    return variables + found


def name_after(path: Path) -> str:
    """The name of the one variable in a file that stores none, in letters that a map can hold."""
    return re.sub(r"[^\w.-]+", "_", path.stem)


def cell_names(name: str, shape: tuple[int, ...]) -> Iterator[str]:
    """The name of each cell, row by row. A row or a column of cells takes one index."""
    lengths = [length for length in shape if length != 1] or [1]
    for index in product(*map(range, shape if len(lengths) > 1 else lengths)):
        yield f"{name}[{','.join(map(str, index))}]"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a failure to parse `path` as an InputError."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Split it into files of fewer frames.") from None
    except Exception as error:  # on damaged bytes, NumPy's and SciPy's parsers raise errors of any type
        raise InputError(
            f"{path} is truncated or damaged ({str(error) or type(error).__name__}). Copy or save it again."
        ) from None
