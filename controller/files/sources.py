"""What a map reads, before its axes have names: one array, or a grid of them. No values are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.errors import InputError
from controller.files.expressions import LIST, Call, Term, parse, walk
from controller.files.variable import Variable

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Operand:
    """A variable as broadcasting lines it up with others: behind `offset` new axes of length 1."""

    variable: Variable
    offset: int = 0
    doubtful: bool = False  # NumPy would have lined it up otherwise than MATLAB, and both fit

    def shape(self, axis_count: int) -> Shape:
        return ((1,) * self.offset + self.variable.shape + (1,) * axis_count)[:axis_count]


class Piece:
    """An expression of plain arrays: all of a source, or one of its cells."""

    def __init__(self, term: Term, text: str) -> None:
        self.term = term
        variables = _variables(term)
        if not variables:
            raise InputError(f"{text!r} in a map has a number where a variable is needed. Name the variable.")
        variables.sort(key=lambda variable: (math.prod(variable.shape) == 1, -len(variable.shape)))
        self.from_matlab = variables[0].from_matlab
        self.shape = variables[0].shape
        self.operands = [Operand(variables[0])]
        for variable in variables[1:]:
            self.operands.append(self._line_up(variable, text))
            self.shape = tuple(map(max, self.shape, self.operands[-1].shape(len(self.shape))))

    def _line_up(self, variable: Variable, text: str) -> Operand:
        """NumPy adds missing axes in front. MATLAB has dropped them from the end, so that is tried first."""
        count = len(self.shape)
        missing = max(0, count - len(variable.shape))
        options = [Operand(variable, offset) for offset in ([0] if variable.from_matlab else []) + [missing]]
        fitting = [
            option
            for option in options
            if all(
                1 in pair or pair[0] == pair[1] for pair in zip(self.shape, option.shape(count), strict=True)
            )
        ]
        if not fitting:
            raise InputError(
                f"in {text!r}, {variable} has shape {variable.shape}, which does not broadcast with "
                f"{self.shape}. Save both with the same axes in order, of length 1 where one lacks them."
            )
        return Operand(variable, fitting[0].offset, fitting[0].shape(count) != fitting[-1].shape(count))

    def shape_with(self, axis_count: int) -> Shape | None:
        """The shape with that many axes, or None if it has another number."""
        if self.from_matlab and all(length == 1 for length in self.shape[axis_count:]):
            return (self.shape + (1,) * axis_count)[:axis_count]
        return self.shape if len(self.shape) == axis_count else None


@dataclass(frozen=True, eq=False)
class Source:
    """The variables that a map names, and how they combine. Cells and lists form a grid of pieces."""

    text: str
    term: Term
    grid: Shape  # () for one array
    pieces: tuple[Piece, ...]  # row by row

    @classmethod
    def of(cls, text: str, variables: Sequence[Variable]) -> Self:
        try:
            term = parse(text, variables)
            grid, terms = _spread(term, text)
        except RecursionError:
            raise InputError(f"{text[:40]!r}... in a map is nested too deeply. Simplify it.") from None
        for vector in _vectors(term, grid):
            count = math.prod(vector.shape)
            others = [variable for variable in _variables(terms[0]) if variable is not vector]
            if others and not any(count in other.shape for other in others):
                indices = np.indices(grid)[grid.index(count)].ravel().tolist()
                terms = [_with_value(each, vector, index) for each, index in zip(terms, indices, strict=True)]
        return cls(text, term, grid, tuple(Piece(each, text) for each in terms))

    def vectors(self) -> list[Variable]:
        """The vectors as long as one axis of the grid. They run along it, unless they fit inside a piece."""
        return _vectors(self.term, self.grid)

    @cached_property
    def variables(self) -> list[Variable]:
        """The variables that the text names."""
        return _variables(self.term)

    @cached_property
    def keys(self) -> frozenset[str]:
        """The key of each array that is read."""
        return frozenset(operand.variable.key for piece in self.pieces for operand in piece.operands)

    @cached_property
    def is_list(self) -> bool:
        return any(isinstance(term, Call) and term.operation == LIST for term in walk(self.term))

    @cached_property
    def shape(self) -> Shape:
        """The array's shape. For a grid, the greatest length of each axis among its pieces."""
        count = max(len(piece.shape) for piece in self.pieces)
        shapes = {(piece.shape + (1,) * count)[:count] for piece in self.pieces}
        return tuple(max(lengths) for lengths in zip(*shapes, strict=True))

    def __str__(self) -> str:
        paths = dict.fromkeys(str(variable.path) for variable in self.variables)
        name = self.term.name if isinstance(self.term, Variable) else self.text
        return f"{name!r} in {', '.join(paths)}"

    def describe_shape(self) -> str:
        if not self.grid:
            return f"shape {self.shape}"
        count = " x ".join(map(str, self.grid))
        return f"{count} {'arrays' if self.is_list else 'cells'}, the first of shape {self.pieces[0].shape}"


def _variables(term: Term) -> list[Variable]:
    return list({inner.key: inner for inner in walk(term) if isinstance(inner, Variable)}.values())


def _vectors(term: Term, grid: Shape) -> list[Variable]:
    plain = [variable for variable in _variables(term) if not variable.cells]
    vectors = [variable for variable in plain if sum(length > 1 for length in variable.shape) == 1]
    return [vector for vector in vectors if grid.count(math.prod(vector.shape)) == 1]


def _with_value(term: Term, vector: Variable, index: int) -> Term:
    """The term with one value of `vector` in place of the whole."""
    if isinstance(term, Call):
        return Call(term.operation, tuple(_with_value(each, vector, index) for each in term.operands))
    if term is not vector or (read := vector.open) is None:
        return term
    return replace(vector, shape=(), open=lambda: np.ravel(read()[()])[index, ...])


def _spread(term: Term, text: str) -> tuple[Shape, list[Term]]:
    """The grid of a term's cells and lists, and the plain term at each place of it."""
    if isinstance(term, Variable) and term.cells:
        return term.shape, list(term.cells)
    if not isinstance(term, Call):
        return (), [term]
    parts = [_spread(operand, text) for operand in term.operands]
    grids = {grid for grid, _ in parts if grid or term.operation == LIST}
    if len(grids) > 1:
        counts = " and ".join(sorted(" x ".join(map(str, grid)) or "none" for grid in grids))
        raise InputError(f"the parts of {text!r} differ in their cells: {counts}. Give each the same number.")
    grid = grids.pop() if grids else ()
    if term.operation == LIST:
        return (len(parts), *grid), [each for _, terms in parts for each in terms]
    return grid, [
        Call(term.operation, tuple(terms[place if own else 0] for own, terms in parts))
        for place in range(math.prod(grid))
    ]
