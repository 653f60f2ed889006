"""Arrays that stay in their file until a piece is asked for."""

import math
from abc import ABC, abstractmethod
from typing import IO, Any, Self

import numpy as np

from controller.files.variable import Values

BLOCK_BYTES = 2**22  # read at a time: enough to make scattered frames cheap, and little to hold


class LazyArray(ABC):
    """An array in a file. Indexing it reads only the piece that is asked for."""

    shape: tuple[int, ...]

    @abstractmethod
    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        """A range of one axis, and the whole of the others."""

    def grain(self, axis: int) -> int:
        """How many steps along the axis are stored in a piece that can only be read whole."""
        return 1

    def __getitem__(self, index: tuple[int | slice, ...], /) -> Any:
        if not self.shape:
            return self.read(0, 0, 1)
        for axis, key in enumerate(index):
            steps = range(self.shape[axis])[key]
            if isinstance(steps, int):
                return self.read(axis, steps, steps + 1)[(*index[:axis], 0, *index[axis + 1 :])]
            if 0 < len(steps) < self.shape[axis] and steps.step > 0:
                rest = (*index[:axis], slice(None, None, steps.step), *index[axis + 1 :])
                return self.read(axis, steps[0], steps[-1] + 1)[rest]
        return self.read(0, 0, self.shape[0])[index]


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def grain_of(values: Values, axis: int) -> int:
    return values.grain(axis) if isinstance(values, LazyArray) else 1


def complex_from(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Join the parts. Unlike real + 1j * imaginary, it keeps an infinity in its part, with no warning."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


class RawArray(LazyArray):
    """An array stored as plain values in a stream. It is read, since mapped pages would stay resident."""

    def __init__(self, stream: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.stream, self.offset, self.shape, self.dtype = stream, offset, shape, dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if not self.shape:
            return np.frombuffer(self._bytes(0, self.dtype.itemsize), self.dtype).reshape(())
        runs = math.prod(self.shape[:axis])
        step = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        stride, length = self.shape[axis] * step, (stop - start) * step
        if length == stride:
            data = self._bytes(0, runs * length)
        else:
            data = b"".join([self._bytes(run * stride + start * step, length) for run in range(runs)])
        return np.frombuffer(data, self.dtype).reshape(
            *self.shape[:axis], stop - start, *self.shape[axis + 1 :]
        )

    def _bytes(self, start: int, length: int) -> bytes:
        self.stream.seek(self.offset + start)
        data = self.stream.read(length)
        if len(data) < length:
            raise EOFError("it ends in the middle of its values")
        return data


class Reversed(LazyArray):
    """An array with its axes in the opposite order, for those stored column by column."""

    def __init__(self, stored: LazyArray) -> None:
        self._stored, self.shape = stored, stored.shape[::-1]

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self._stored.read(len(self.shape) - 1 - axis, start, stop).T

    def grain(self, axis: int) -> int:
        return self._stored.grain(len(self.shape) - 1 - axis)


class SplitComplex(LazyArray):
    """A complex array stored as one array of real parts and one of imaginary parts."""

    def __init__(self, real: LazyArray, imaginary: LazyArray) -> None:
        self._parts, self.shape = (real, imaginary), real.shape

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        return complex_from(*(part.read(axis, start, stop) for part in self._parts))

    def grain(self, axis: int) -> int:
        return self._parts[0].grain(axis)


class SparseArray(LazyArray):
    """A matrix given by the row, the column and the value of each entry. Only what is read is made full."""

    def __init__(
        self, shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> None:
        places = np.stack([rows, columns])
        if len(values) != len(rows) or not np.all((places >= 0) & (places < np.array(shape)[:, None])):
            raise ValueError("the entries of a sparse matrix do not fit its shape")
        self.shape, self._places, self._values = shape, places.astype(np.int64), values

    @classmethod
    def by_column(
        cls, shape: tuple[int, ...], rows: np.ndarray, starts: np.ndarray, values: np.ndarray
    ) -> Self:
        """From MATLAB's form, where `starts` has each column's first entry and then the count of entries."""
        count = int(starts[-1])
        if count > len(rows) or starts[0] or np.any(starts[1:] < starts[:-1]):
            raise ValueError("the columns of a sparse matrix do not fit its entries")
        columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts).astype(np.int64))
        return cls(shape, rows[:count], columns, values[:count])

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        full = np.zeros((*self.shape[:axis], stop - start, *self.shape[axis + 1 :]), self._values.dtype)
        inside = (start <= self._places[axis]) & (self._places[axis] < stop)
        places = self._places[:, inside]
        places[axis] -= start
        np.add.at(full, tuple(places), self._values[inside])
        return full
