"""Parse what a map has between `=` and `:`, such as `conj(h1),conj(h2)` or `db(mag)*deg(phase)`.

    list    = sum {"," sum}
    sum     = product {("+" | "-") product}
    product = factor {("*" | "/") factor}
    factor  = variable | number | "-" factor | [function] "(" list ")"

Names may hold any of these signs, so the longest name that the files have is taken first.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.formats import find_variable
from controller.files.variable import Variable

LIST = ","
OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "minus": np.negative,
    "conj": np.conj,
    "sqrt": np.sqrt,
    "db": lambda level: 10 ** (level / 20),
    "deg": lambda phase: np.exp(1j * np.deg2rad(phase)),
    "rad": lambda phase: np.exp(1j * phase),
}
FUNCTIONS = ("conj", "db", "deg", "rad", "sqrt")
OF_REAL_VALUES = ("db", "deg", "rad", "sqrt")
END_OF_NAME = re.compile(r"(?=\.?[*/]|[-+,)]|$)")
NUMBER = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)([ijIJ]?)(?=\s*(?:\.?[*/]|[-+,)]|$))")
OPENING = re.compile(r"([\w.]*)\s*\(")
UNKNOWN_NAME = re.compile(r"(?:\[[^\]]*\]|[^+*,()])*")


@dataclass(frozen=True, eq=False)
class Call:
    """One of `OPERATIONS` on its operands, or a `LIST` of them."""

    operation: str
    operands: tuple[Term, ...]


Term = Variable | Call | float | complex


def parse(text: str, variables: Sequence[Variable]) -> Term:
    """The expression as a tree, whose leaves are numbers and some of `variables`."""
    return _Parser(text, variables).whole()


def walk(term: Term) -> Iterator[Term]:
    """The term and all terms inside it, from left to right."""
    yield term
    for operand in term.operands if isinstance(term, Call) else ():
        yield from walk(operand)


def compute(term: Term, values: Callable[[Variable], np.ndarray]) -> np.ndarray | float | complex:
    """The value of a term without lists, given that of each variable."""
    if isinstance(term, Variable):
        return values(term)
    if not isinstance(term, Call):
        return term
    operands = [np.asarray(compute(operand, values)) for operand in term.operands]
    if term.operation in OF_REAL_VALUES and np.iscomplexobj(operands[0]):
        names = " and ".join(str(inner) for inner in walk(term) if isinstance(inner, Variable))
        raise InputError(f"{term.operation}() takes real values, and is given complex ones: check {names}.")
    if term.operation != "conj":  # MAT files keep whole numbers as uint8, which would wrap around
        operands = [operand.astype(np.result_type(operand, float), copy=False) for operand in operands]
    with np.errstate(all="ignore"):  # a value that is not finite costs its frame, later
        return OPERATIONS[term.operation](*operands)


class _Parser:
    def __init__(self, text: str, variables: Sequence[Variable]) -> None:
        self._text, self._rest, self._variables = text, text.strip(), variables
        self._names = {variable.name for variable in variables}

    def whole(self) -> Term:
        term = self._list()
        if self._rest:
            raise self._refusal(f"{self._rest!r} is not expected")
        return term

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"cannot read {self._text!r} in a map: {cause}. A map is ARRAY=VARIABLE:AXES, where variables "
            f"may be joined by + - * / and commas, and put in {', '.join(f'{name}()' for name in FUNCTIONS)}."
        )

    def _advance(self, length: int) -> None:
        self._rest = self._rest[length:].lstrip()

    def _take(self, *signs: str) -> str:
        sign = next(filter(self._rest.startswith, signs), "")
        self._advance(len(sign))
        return sign.lstrip(".")  # MATLAB's .* is our *

    def _list(self) -> Term:
        items = [self._sum()]
        while self._take(LIST):
            items.append(self._sum())
        return Call(LIST, tuple(items)) if items[1:] else items[0]

    def _sum(self) -> Term:
        term = self._product()
        while sign := self._take("+", "-"):
            term = Call(sign, (term, self._product()))
        return term

    def _product(self) -> Term:
        term = self._factor()
        while sign := self._take("*", "/", ".*", "./"):
            term = Call(sign, (term, self._factor()))
        return term

    def _factor(self) -> Term:
        for end in reversed([match.start() for match in END_OF_NAME.finditer(self._rest)]):
            if self._is_name(name := self._rest[:end].strip()):
                self._advance(end)
                return self._variable(name)
        if number := NUMBER.match(self._rest):
            self._advance(number.end())
            return complex(0, float(number[1])) if number[2] else float(number[1])
        if self._take("-"):
            return Call("minus", (self._factor(),))
        if opening := OPENING.match(self._rest):
            return self._bracket(opening[1], opening.end())
        unknown = UNKNOWN_NAME.match(self._rest)
        if not unknown or not (name := unknown[0].strip()):
            raise self._refusal("a variable is missing")
        if name in ("i", "j"):
            raise self._refusal(f"the imaginary unit is written 1{name}")
        if name.endswith("'"):
            raise self._refusal("write conj() for MATLAB's ', since the order of the axes transposes")
        self._advance(unknown.end())
        return self._variable(name)

    def _bracket(self, name: str, length: int) -> Term:
        if name and name.lower() not in FUNCTIONS:
            hint = ". To pick an index, put its number among the axes" if name in self._names else ""
            raise self._refusal(f"there is no function {name}(){hint}")
        self._advance(length)
        term = self._list()
        if not self._take(")"):
            raise self._refusal("a bracket is not closed")
        return Call(name.lower(), (term,)) if name else term

    def _is_name(self, text: str) -> bool:
        """Whether it is a variable's name, its HDF5 path, or either of those with @FILE."""
        name, at, file = text.partition("@")
        if text in self._names or not {name, name.lstrip("/").replace("/", ".")} & self._names:
            return text in self._names
        parts = Path(file.replace("\\", "/")).parts
        return not at or any(variable.path.parts[-len(parts) :] == parts for variable in self._variables)

    def _variable(self, name: str) -> Variable:
        try:
            return find_variable(self._variables, name)
        except InputError as error:
            if sum(variable.name == name for variable in self._variables) > 1:
                raise InputError(f"{error} If each file holds other frames, add --concatenate.") from None
            raise
