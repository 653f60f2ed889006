"""Turn what a map describes into one plain array: split merged axes, pair parts, and join cells."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.errors import InputError
from controller.files import limits
from controller.files.lazy import LazyArray, along, complex_from, grain_of
from controller.files.maps import PARTS, Map, factors
from controller.files.variable import Values, Variable
from controller.model import AXES, System


def plain_view(
    variable: Variable, given: Map, system: System | None, holds_direct: bool
) -> tuple[Variable, Map]:
    """A variable of complex or real values, and a map with one name for each of its axes."""
    if variable.cells:
        return _join_cells(variable, given, system, holds_direct)
    if all(axis.isidentifier() and axis != PARTS for axis in given.axes):
        _check_headings(variable, given, {})
        return variable, given
    known = dict(zip(AXES[given.array], system.shapes[given.array], strict=True)) if system else {}
    if "element" in known:
        known["element"] += holds_direct
    if system and any("user_antenna" in axis for axis in given.axes):
        known |= {"user": len(system.users), "user_antenna": system.users[0].antennas}
    return _unfold(variable, given, known | {PARTS: 2})


def _misfit(variable: Variable, given: Map, cause: str) -> InputError:
    return InputError(f"{variable} has shape {variable.shape}, which does not fit {given}: {cause}")


def _check_headings(variable: Variable, given: Map, columns: dict[str, int]) -> None:
    """`columns` has the lengths of the axes that share a row of a table."""
    if not variable.imaginary_columns:
        return
    if PARTS in columns:
        parts = np.indices(tuple(columns.values()))[list(columns).index(PARTS)]
        if np.array_equal(parts.ravel(), variable.imaginary_columns):
            return
    raise _misfit(
        variable,
        given,
        f"its headings put the real and imaginary parts elsewhere. End the map in *{PARTS} if they "
        f"alternate, or begin its last axis with {PARTS}* if they lie in halves. Real parts must come first.",
    )


def _stored_shape(variable: Variable, given: Map) -> tuple[int, ...]:
    shape = variable.shape_with(len(given.axes))
    if shape is None:
        raise _misfit(
            variable, given, f"it has {len(variable.shape)} axes, not {len(given.axes)}. Name each."
        )
    return shape


def _unfold(variable: Variable, given: Map, known: dict[str, int]) -> tuple[Variable, Map]:
    groups = []
    for axis, stored in zip(given.axes, _stored_shape(variable, given), strict=True):
        named = factors(axis)
        lengths = {name: length or known.get(name, 0) for name, length in named}
        unknown = [name for name, length in lengths.items() if not length]
        if len(unknown) > 1:
            raise _misfit(variable, given, f"{axis} needs lengths. Write them like {unknown[-1]}=4.")
        product = math.prod(filter(None, lengths.values()))
        if stored % product if unknown else stored != product:
            wanted = f"{'a multiple of ' if unknown else ''}{product}"
            raise _misfit(
                variable, given, f"{axis} needs {wanted} values, not {stored}. Correct the map or config."
            )
        groups.append({name: length or stored // product for name, length in lengths.items()})
    if any(group.get(PARTS, 2) != 2 for group in groups):
        raise _misfit(variable, given, f"{PARTS} is a real and an imaginary part. Give it length 2.")
    _check_headings(variable, given, groups[1] if groups[1:] else {})
    plain = {name: length for group in groups for name, length in group.items() if name != PARTS}
    view = Variable(
        variable.path, variable.name, (*plain.values(),), "complex", lambda: Unfolded(variable, groups)
    )
    return view, replace(given, axes=tuple(plain))


class Unfolded(LazyArray):
    """An array whose stored axes are split into several. A group has one's lengths, the slowest first."""

    def __init__(self, variable: Variable, groups: Sequence[dict[str, int]]) -> None:
        assert variable.open is not None
        self._variable, self._groups = variable, groups
        self._values: Values = variable.open()
        self._lengths = {name: length for group in groups for name, length in group.items()}
        self._names = [name for name in self._lengths if name != PARTS]
        self.shape = tuple(self._lengths[name] for name in self._names)

    def _source(self, axis: int) -> tuple[int, int] | None:
        """The stored axis and its steps for one of ours, if a range of ours is a range of it."""
        for stored, group in enumerate(self._groups[: len(self._variable.shape)]):
            if [next(iter(group))] == self._names[axis : axis + 1]:
                return stored, math.prod(group.values()) // self.shape[axis]
        return None

    def grain(self, axis: int) -> int:
        source = self._source(axis)
        return -(-grain_of(self._values, source[0]) // source[1]) if source else self.shape[axis]

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        lengths, wanted = dict(self._lengths), along(axis, start, stop) if self.shape else ()
        if source := self._source(axis):
            values = self._values[along(source[0], start * source[1], stop * source[1])]
            lengths[self._names[axis]], wanted = stop - start, ()
        else:
            limits.check_held(str(self._variable), math.prod(self.shape) * limits.VALUE_BYTES)
            values = self._values[()]
        values = np.reshape(values, tuple(lengths.values()))
        if PARTS in lengths:
            if np.iscomplexobj(values):
                raise InputError(f"{self._variable} is complex already. Take {PARTS} out of its --map.")
            values = complex_from(*np.moveaxis(values, list(lengths).index(PARTS), 0))
        return values[wanted]


def _join_cells(
    variable: Variable, given: Map, system: System | None, holds_direct: bool
) -> tuple[Variable, Map]:
    pick = f"Pick one cell, as in {replace(given, variable=variable.cells[0].name)}."
    if "user" not in AXES[given.array]:
        raise InputError(f"{variable} has cells, which are read as users, but {given.array} has none. {pick}")
    if system and len(variable.cells) != len(system.users):
        raise InputError(
            f"{variable} has {len(variable.cells)} cells, and the config has {len(system.users)} users. "
            f"Give one cell for each user. Or: {pick}"
        )
    # The cells are the users, so inside one there are only that user's antennas.
    axes = [axis for axis in given.axes if axis != "user" or "user_antenna" not in given.axes]
    inner = replace(given, axes=tuple(axis.replace("user_antenna", "user") for axis in axes))
    cells, antennas, others = [], [], []
    for number, cell in enumerate(variable.cells):
        own = replace(system, users=system.users[number : number + 1]) if system else None
        cell, plain = plain_view(cell, inner, own, holds_direct)
        lengths = dict(zip(plain.axes, _stored_shape(cell, plain), strict=True))
        count = lengths.setdefault("user", 1)
        others.append(lengths | {"user": 0})
        if own and count != own.user_antennas:
            cause = f"that gives user {number} {count} antennas, where the config has {own.user_antennas}."
            raise _misfit(cell, given, f"{cause} Name the axes of one cell, or correct the config.")
        if others[-1] != others[0]:
            raise _misfit(cell, given, "the cells differ in more than antennas. Name the axes of one cell.")
        cells.append((cell, [{name: length} for name, length in lengths.items()]))
        antennas.append(count)
    joined = others[0] | {"user": sum(antennas)}

    def open_values() -> LazyArray:
        return Joined([Unfolded(*cell) for cell in cells], list(joined).index("user"), (*joined.values(),))

    return replace(variable, shape=(*joined.values(),), open=open_values), replace(given, axes=tuple(joined))


class Joined(LazyArray):
    """Several arrays joined along one axis."""

    def __init__(self, parts: Sequence[LazyArray], axis: int, shape: tuple[int, ...]) -> None:
        self._parts, self._axis, self.shape = parts, axis, shape

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis == self._axis:
            return np.concatenate([part[()] for part in self._parts], axis)[along(axis, start, stop)]
        return np.concatenate([part.read(axis, start, stop) for part in self._parts], self._axis)

    def grain(self, axis: int) -> int:
        return max(part.grain(axis) for part in self._parts)
