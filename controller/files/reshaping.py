"""Lazy arrays made from others. Each reads only as much of them as the range asked of it needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from controller.errors import InputError
from controller.files import limits
from controller.files.expressions import Term, compute
from controller.files.lazy import LazyArray, along, complex_from, grain_of
from controller.files.maps import PARTS
from controller.files.sources import Operand, Shape
from controller.files.variable import Variable, reading


class Broadcast(LazyArray):
    """A variable, repeated along the axes that it lacks."""

    def __init__(self, operand: Operand, shape: Shape) -> None:
        self._variable, self._offset, self.shape = operand.variable, operand.offset, shape
        self._own = operand.shape(len(shape))
        assert self._variable.open is not None
        with reading(self._variable.path):
            self._values = self._variable.open()

    @cached_property
    def _whole(self) -> np.ndarray:
        limits.check_held(str(self._variable), math.prod(self._own) * limits.VALUE_BYTES)
        return np.reshape(self._values[()], self._own)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        with reading(self._variable.path):
            if not self.shape or self._own[axis] == 1:
                values = self._whole
            else:
                values = self._values[along(axis - self._offset, start, stop)]
                values = np.reshape(values, _cut(self._own, axis, stop - start))
        return np.broadcast_to(values, _cut(self.shape, axis, stop - start))

    def grain(self, axis: int) -> int:
        return 1 if self._own[axis] == 1 else grain_of(self._values, axis - self._offset)


def _cut(shape: Shape, axis: int, length: int) -> Shape:
    return tuple(length if place == axis else own for place, own in enumerate(shape))


class Picked(LazyArray):
    """An array at one index of some axes. `picks` has the index for each of those."""

    def __init__(self, stored: LazyArray, picks: Mapping[int, int], variable: Variable) -> None:
        self._stored, self._picks, self._variable = stored, picks, variable
        self._kept = [axis for axis in range(len(stored.shape)) if axis not in picks]
        self.shape = tuple(stored.shape[axis] for axis in self._kept)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        ranges = {place: range(index, index + 1) for place, index in self._picks.items()}
        if self.shape:
            ranges[self._kept[axis]] = range(start, stop)
        # A file is read by a range of one axis, so take the one that leaves the least.
        shape = self._stored.shape
        cut = min(ranges, key=lambda place: max(len(ranges[place]), self._stored.grain(place)) / shape[place])
        size = math.prod(_cut(shape, cut, len(ranges[cut]))) * limits.VALUE_BYTES
        limits.check_held(f"one slice of {self._variable}", size)
        values = self._stored.read(cut, ranges[cut].start, ranges[cut].stop)
        for place, wanted in ranges.items():
            values = values if place == cut else values[along(place, wanted.start, wanted.stop)]
        return values.squeeze(tuple(self._picks)).copy()  # a view would hold on to the other indices

    def grain(self, axis: int) -> int:
        return self._stored.grain(self._kept[axis])


class Unfolded(LazyArray):
    """An array whose stored axes are split into several. A group has one's lengths, the slowest first.

    An axis `PARTS` becomes complex values if the variable is `paired`. Otherwise both parts are alike.
    """

    def __init__(
        self, stored: LazyArray, groups: Sequence[Mapping[str, int]], variable: Variable, paired: bool
    ) -> None:
        self._stored, self._groups, self._variable, self._paired = stored, groups, variable, paired
        self._lengths = {name: length for group in groups for name, length in group.items()}
        self._names = [name for name in self._lengths if name != PARTS]
        self.shape = tuple(self._lengths[name] for name in self._names)

    def _source(self, axis: int) -> tuple[int, int] | None:
        """The stored axis and its steps for one of ours, if a range of ours is a range of it."""
        for stored, group in enumerate(self._groups):
            if [next(iter(group))] == self._names[axis : axis + 1]:
                return stored, math.prod(group.values()) // self.shape[axis]
        return None

    def grain(self, axis: int) -> int:
        source = self._source(axis)
        return -(-self._stored.grain(source[0]) // source[1]) if source else self.shape[axis]

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        lengths, wanted = dict(self._lengths), along(axis, start, stop) if self.shape else ()
        if source := self._source(axis):
            values = self._stored.read(source[0], start * source[1], stop * source[1])
            lengths[self._names[axis]], wanted = stop - start, ()
        else:
            limits.check_held(str(self._variable), math.prod(self.shape) * limits.VALUE_BYTES)
            values = self._stored[()]
        values = np.reshape(values, tuple(lengths.values()))
        if PARTS in lengths:
            real, imaginary = np.moveaxis(values, list(lengths).index(PARTS), 0)
            if self._paired and np.iscomplexobj(values):
                raise InputError(f"{self._variable} is complex already. Take {PARTS} out of its --map.")
            values = complex_from(np.asarray(real), imaginary) if self._paired else real
        return np.asarray(values[wanted])


class Computed(LazyArray):
    """An expression of arrays of one shape, which are given by the key of their variable."""

    def __init__(self, term: Term, arrays: Mapping[str, LazyArray]) -> None:
        self._term, self._arrays = term, arrays
        self.shape = next(iter(arrays.values())).shape

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        return np.asarray(
            compute(self._term, lambda variable: self._arrays[variable.key].read(axis, start, stop))
        )

    def grain(self, axis: int) -> int:
        return max(array.grain(axis) for array in self._arrays.values())


class Joined(LazyArray):
    """Several arrays joined along one of their axes."""

    def __init__(self, parts: Sequence[LazyArray], axis: int, shape: Shape) -> None:
        self._parts, self._axis, self.shape = parts, axis, shape

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis == self._axis:
            return np.concatenate([part[()] for part in self._parts], axis)[along(axis, start, stop)]
        return np.concatenate([part.read(axis, start, stop) for part in self._parts], self._axis)

    def grain(self, axis: int) -> int:
        return max(part.grain(axis) for part in self._parts)


class Stacked(LazyArray):
    """Arrays of one shape along a new first axis. `open_part` opens one when it is needed."""

    def __init__(self, open_part: Callable[[int], LazyArray], shape: Shape) -> None:
        self._open_part, self.shape = open_part, shape

    @cached_property
    def _parts(self) -> list[LazyArray]:
        return [self._open_part(index) for index in range(self.shape[0])]

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis == 0:
            return np.stack([self._open_part(index)[()] for index in range(start, stop)])
        return np.stack([part.read(axis - 1, start, stop) for part in self._parts])

    def grain(self, axis: int) -> int:
        return max(part.grain(axis - 1) for part in self._parts) if axis else 1
