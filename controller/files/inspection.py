"""Measure what CSI files hold, from a sample of bounded size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controller.errors import InputError
from controller.files.frames import Frames
from controller.files.variable import Variable, reading
from controller.model import System, check_channel, snr_db

MOST_VALUES = 2**21
SMALL_VALUES = 2**18  # no larger variable is read unless it is mapped, or `inspect` is asked
MOST_PIECES = 64
MOST_FRAMES = 1000


@dataclass(frozen=True)
class Gain:
    """The mean power gain in a sample of a variable's values."""

    db: float  # 10 log10 of the mean of |x|² over the finite values; −inf if they are all zero
    values: int  # how many were read
    not_finite: int
    is_complex: bool
    low: float  # the least real part
    peak: float  # the greatest magnitude


def mean_gain(variable: Variable) -> Gain:
    """The mean power gain of a numeric variable, which must not be empty."""
    assert variable.open is not None
    with reading(variable.path):
        values = variable.open()
        sample = np.concatenate([np.ravel(values[index]) for index in _pieces(variable)])
    return gain_of(sample)


def gain_of(sample: np.ndarray) -> Gain:
    finite = sample[np.isfinite(sample)].astype(np.complex128)
    sizes = np.abs(finite)
    peak = sizes.max(initial=0.0)  # squares of the values themselves could overflow
    db = 20 * math.log10(peak) + 10 * math.log10(np.mean((sizes / peak) ** 2)) if peak else -math.inf
    low = float(finite.real.min(initial=math.inf))
    return Gain(db, sample.size, sample.size - sizes.size, np.iscomplexobj(sample), low, float(peak))


class Samples:
    """The gain of each variable with at most `most_values`, read once. Cells go by the first of them."""

    def __init__(self, most_values: int = SMALL_VALUES) -> None:
        self._most_values = most_values
        self._gains: dict[str, Gain | None] = {}
        self.failures: dict[str, InputError] = {}  # by the variable's key

    def of(self, variable: Variable, any_size: bool = False) -> Gain | None:
        variable = variable.cells[0] if variable.cells else variable
        size = math.prod(variable.shape)
        if (
            variable.key not in self._gains
            and variable.open
            and size
            and (any_size or size <= self._most_values)
        ):
            try:
                self._gains[variable.key] = mean_gain(variable)
            except InputError as error:
                self._gains[variable.key], self.failures[variable.key] = None, error
        return self._gains.get(variable.key)

    def is_complex(self, variable: Variable) -> bool | None:
        """None where neither the type's name nor a sample tells."""
        type_name = (variable.cells[0] if variable.cells else variable).type_name
        if "complex" in type_name or type_name.startswith("float"):
            return "complex" in type_name
        sample = self.of(variable)
        return sample.is_complex if sample else None


def _pieces(variable: Variable) -> list[tuple[int | slice, ...]]:
    """All of a small variable, or evenly spaced pieces that each lie together in the file."""
    if math.prod(variable.shape) <= MOST_VALUES:
        return [(slice(None),) * len(variable.shape)]
    step = -1 if variable.from_matlab else 1
    shape = variable.shape[::step]
    outer = next(axes for axes in range(len(shape) + 1) if math.prod(shape[axes:]) <= MOST_VALUES)
    count = min(MOST_PIECES, MOST_VALUES // math.prod(shape[outer:]))
    whole: list[int | slice] = [slice(None)] * (len(shape) - outer)
    starts = [np.unravel_index(place, shape[:outer]) for place in _spread(math.prod(shape[:outer]), count)]
    pieces: list[list[int | slice]] = [[*map(int, start), *whole] for start in starts]
    return [tuple(piece[::step]) for piece in pieces]


def _spread(total: int, most: int) -> list[int]:
    count = min(total, most)
    return [step * (total - 1) // max(1, count - 1) for step in range(count)]


@dataclass
class Survey:
    """What a sample of frames showed: which are all zero or not finite, and the SNR of the rest."""

    frames: int
    read: int
    zero: list[int] = field(default_factory=list)
    not_finite: list[int] = field(default_factory=list)
    snr_db: list[float] = field(default_factory=list)  # of the other frames, given a system


def survey(frames: Frames, system: System | None) -> Survey:
    frame_values = sum(array.size for array in frames[0].values())
    indices = _spread(len(frames), min(MOST_FRAMES, max(1, 4 * MOST_VALUES // frame_values)))
    found = Survey(len(frames), len(indices))
    for index in indices:
        arrays = frames[index]
        if not all(np.isfinite(array).all() for array in arrays.values()):
            found.not_finite.append(index)
        elif _is_zero(arrays):
            found.zero.append(index)
        elif system:
            # Endless noise lets through a frame that the loop rejects for its SNR, which is worth showing.
            channel = check_channel(replace(system, noise_mw=math.inf), arrays)
            found.snr_db.append(snr_db(system, replace(channel, noise_mw=system.noise_mw)))
    return found


def _is_zero(arrays: Mapping[str, np.ndarray]) -> bool:
    reflects = all(array.any() for name, array in arrays.items() if name != "D")
    return not reflects and not np.any(arrays.get("D", 0))
