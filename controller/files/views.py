"""Turn a source and a map's axes into one plain array: pick indices, split merged axes, and join cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.files.lazy import LazyArray
from controller.files.maps import INDEX, PARTS, Map, factors
from controller.files.reshaping import Broadcast, Computed, Joined, Picked, Stacked, Unfolded
from controller.files.sources import Operand, Piece, Shape, Source
from controller.model import AXES, System

PICKED = "index"  # stands in `View.order` for an axis of which one index is read
CELL_AXES = ("frame", "subcarrier", "user", "antenna", "element", "row", "column")


class NoFitError(Exception):
    """A map's axes do not fit the shapes. The text is the cause, to follow the names of both."""


@dataclass(frozen=True)
class Expected:
    """What is known of the channel before the files are read."""

    system: System | None = None
    holds_direct: bool = False  # whether one element of the cascade is the direct path
    surface: tuple[int, int] | None = None  # its rows and columns

    def lengths(self, array: str) -> dict[str, int]:
        """Those that are known for the array's axes."""
        known = dict(zip(AXES[array], self.system.shapes[array], strict=True)) if self.system else {}
        if "element" in known:
            known["element"] += self.holds_direct
        return known | dict(zip(("row", "column"), self.surface or (), strict=False))

    def of_user(self, number: int) -> Self:
        system = self.system and replace(self.system, users=self.system.users[number : number + 1])
        return replace(self, system=system)


@dataclass(frozen=True)
class View:
    """An array with a name for each axis, and a way to open it."""

    lengths: dict[str, int]  # in the order of its axes
    open: Callable[[], LazyArray]
    order: tuple[str, ...]  # what each stored axis longer than 1 is taken for
    spare: tuple[int, ...] = ()  # the lengths of those of which one index is read


def cell_axis_counts(source: Source, given: Map, expected: Expected) -> list[int]:
    """How many of the map's axes may be those of the source's grid, the likeliest first.

    A map names all the grid's axes, or leaves out the first, which is then the users.
    """
    if not source.grid:
        return [0]
    count = len(source.grid)
    counts = [count - 1, count] if "user" in AXES[given.array] else [count]
    if given.axes[0] in ("frame", "subcarrier") and "user_antenna" not in given.axes:
        # Only sizes from a config can show that cells are users although frames are named first.
        counts = counts if expected.system or source.is_list else counts[::-1]
    return [
        count
        for count in counts
        if count <= len(given.axes)
        and all(axis in CELL_AXES or INDEX.fullmatch(axis) for axis in given.axes[:count])
    ]


def view_of(source: Source, given: Map, cell_axes: int, expected: Expected) -> View:
    """The source as the map describes it, with the first `cell_axes` for its grid. Raises NoFitError."""
    outer, inner = given.axes[:cell_axes], given.axes[cell_axes:]
    if len(outer) < len(source.grid):
        outer = ("user", *outer)
    if outer.count("user") > 1:
        raise NoFitError("the users are there twice")
    if "user" in outer:  # inside one user's cell there are only that user's antennas
        kept = [axis for axis in inner if axis != "user" or "user_antenna" not in inner]
        inner = tuple(axis.replace("user_antenna", "user") for axis in kept)
    return _join(source.pieces, source.grid, outer, replace(given, axes=inner), expected)


def _join(pieces: Sequence[Piece], grid: Shape, outer: Sequence[str], inner: Map, expected: Expected) -> View:
    if not outer:
        return _piece_view(pieces[0], inner, expected)
    name, count, step = outer[0], grid[0], len(pieces) // grid[0]

    def part(index: int) -> View:
        own = expected.of_user(index) if name == "user" else expected
        return _join(pieces[index * step : (index + 1) * step], grid[1:], outer[1:], inner, own)

    if INDEX.fullmatch(name):
        view = part(_index(name, count))
        return replace(view, order=(PICKED, *view.order), spare=(count, *view.spare)) if count > 1 else view
    if name == "user":
        if expected.system and count != len(expected.system.users):
            raise NoFitError(f"that gives {count} users, where the config has {len(expected.system.users)}")
        return _join_users([part(index) for index in range(count)], pieces[::step], expected)
    first = part(0)
    for place, piece in enumerate(pieces):
        if piece.shape != pieces[place % step].shape and part(place // step).lengths != first.lengths:
            raise NoFitError(f"{piece.operands[0].variable.name!r} has another shape, {piece.shape}")
    lengths = {name: count} | first.lengths
    return replace(
        first,
        lengths=lengths,
        open=lambda: Stacked(lambda index: part(index).open(), (*lengths.values(),)),
        order=(name,) * (count > 1) + first.order,
    )


def _join_users(users: Sequence[View], pieces: Sequence[Piece], expected: Expected) -> View:
    counts = [user.lengths.get("user", 1) for user in users]
    for number, (user, count) in enumerate(zip(users, counts, strict=True)):
        name = pieces[number].operands[0].variable.name
        if expected.system and count != (wanted := expected.system.users[number].antennas):
            raise NoFitError(f"{name!r} gives user {number} {count} antennas, where the config has {wanted}")
        if user.lengths | {"user": 0} != users[0].lengths | {"user": 0}:
            raise NoFitError(f"{name!r} has shape {pieces[number].shape}: it differs in more than antennas")
    widest = users[counts.index(max(counts))]
    if "user" in widest.lengths:
        lengths = widest.lengths | {"user": sum(counts)}
        axis = list(lengths).index("user")
        return replace(
            widest,
            lengths=lengths,
            open=lambda: Joined([user.open() for user in users], axis, (*lengths.values(),)),
        )
    lengths = {"user": len(users)} | widest.lengths
    return replace(
        widest, lengths=lengths, open=lambda: Stacked(lambda index: users[index].open(), (*lengths.values(),))
    )


def _index(text: str, length: int) -> int:
    if int(text) >= length:
        raise NoFitError(f"an axis of length {length} has no index {text}, since indices count from 0")
    return int(text)


def _piece_view(piece: Piece, given: Map, expected: Expected) -> View:
    shape = piece.shape_with(len(given.axes))
    if shape is None:
        raise NoFitError(f"it has {len(piece.shape)} axes, not {len(given.axes)}")
    picks, groups, order = {}, {}, []
    for place, (axis, length) in enumerate(zip(given.axes, shape, strict=True)):
        if INDEX.fullmatch(axis):
            picks[place] = _index(axis, length)
            order += [PICKED] * (length > 1)
        else:
            groups[place] = _split(axis, length, given, expected)
            order += [name for name, own in groups[place].items() if own > 1]
    for operand in piece.operands:
        _check_headings(operand.variable.imaginary_columns, groups.get(operand.offset + 1, {}))

    def open_operand(operand: Operand) -> LazyArray:
        array: LazyArray = Broadcast(operand, shape)
        array = Picked(array, picks, operand.variable) if picks else array
        paired = any(PARTS in group and operand.shape(len(shape))[at] > 1 for at, group in groups.items())
        return Unfolded(array, list(groups.values()), operand.variable, paired)

    return View(
        {name: length for group in groups.values() for name, length in group.items() if name != PARTS},
        lambda: Computed(piece.term, {each.variable.key: open_operand(each) for each in piece.operands}),
        tuple(order),
        tuple(shape[place] for place in picks if shape[place] > 1),
    )


def _split(axis: str, stored: int, given: Map, expected: Expected) -> dict[str, int]:
    """The length of each axis that shares the stored one."""
    if axis.isidentifier() and axis != PARTS:
        return {axis: stored}
    known = expected.lengths(given.array) | {PARTS: 2}
    if expected.system and any("user_antenna" in each for each in given.axes):
        known |= {"user": len(expected.system.users), "user_antenna": expected.system.users[0].antennas}
    lengths = {name: length or known.get(name, 0) for name, length in factors(axis)}
    unknown = [name for name, length in lengths.items() if not length]
    if len(unknown) > 1:
        raise NoFitError(f"{axis} needs lengths. Write them like {unknown[-1]}=4")
    product = math.prod(filter(None, lengths.values()))
    if stored % product if unknown else stored != product:
        raise NoFitError(f"{axis} needs {'a multiple of ' if unknown else ''}{product} values, not {stored}")
    if lengths.get(PARTS, 2) != 2:
        raise NoFitError(f"{PARTS} is a real and an imaginary part. Give it length 2")
    return {name: length or stored // product for name, length in lengths.items()}


def _check_headings(imaginary_columns: Sequence[bool], columns: dict[str, int]) -> None:
    """`columns` has the lengths of the axes that share a row of a table."""
    if not imaginary_columns:
        return
    if PARTS in columns:
        parts = np.indices(tuple(columns.values()))[list(columns).index(PARTS)]
        if np.array_equal(parts.ravel(), imaginary_columns):
            return
    raise NoFitError(
        f"its headings put the real and imaginary parts elsewhere. End the map in *{PARTS} if they "
        f"alternate, or begin its last axis with {PARTS}* if they lie in halves. Real parts must come first"
    )
