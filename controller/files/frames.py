"""Read the frames of CSI files in the model's axis order."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Literal, Self

import numpy as np

from controller.errors import InputError
from controller.files import limits
from controller.files.layout import Layout
from controller.files.lazy import BLOCK_BYTES
from controller.files.maps import possible_axes
from controller.files.variable import Variable, reading

DirectInCascade = Literal["first", "last"] | None

NOISE = "csi_noise_dbm"  # of each frame, in the files that we write; NaN where a frame brought none


class ArrayReader:
    """Cuts single frames out of one array, and holds one `block` of frames at a time."""

    def __init__(self, layout: Layout, held_bytes: int = 0) -> None:
        """`held_bytes` is what the channel's other arrays hold, since the limit counts them all."""
        self._path = layout.source.variables[0].path
        self._count = layout.lengths.get("frame", 1)
        frame_bytes = math.prod(layout.lengths.values()) // self._count * limits.VALUE_BYTES
        fix = "Check that its --map names the frame axis."
        limits.check_size(f"one frame of {layout.source}", frame_bytes, limits.FRAME_BYTES, fix)
        beside = ", with the arrays before it," if held_bytes else ""
        held_bytes += sum(
            each.variable.held_bytes for piece in layout.source.pieces for each in piece.operands
        )
        limits.check_held(f"{layout.source}{beside}", held_bytes)
        self._values = layout.view.open()
        stored = [axis for axis in layout.lengths if axis != "frame"]
        self._order = [stored.index(axis) for axis in possible_axes(layout.map.array) if axis in stored]
        subcarriers = [layout.lengths["subcarrier"]] if "subcarrier" in stored else []
        self._shape = (*subcarriers, *layout.sizes.values())
        self._axis = list(layout.lengths).index("frame") if "frame" in layout.lengths else None
        with reading(self._path):
            self._grain = 1 if self._axis is None else min(self._values.grain(self._axis), self._count)
        self.held_bytes = held_bytes + self._grain * frame_bytes
        limits.check_held(f"one compressed block of {layout.source}{beside}", self.held_bytes)
        self._block_frames = self._grain * max(1, BLOCK_BYTES // (self._grain * frame_bytes))
        self._load(0, self._block_frames)

    def _load(self, frame: int, length: int) -> None:
        start = frame - frame % length
        stop = min(start + length, self._count)
        self._held, self.block = range(0), np.empty(0)  # so that two blocks are never held at once
        with reading(self._path):
            if self._axis is None:
                self.block = np.asarray(self._values[()])[None]
            else:
                self.block = np.moveaxis(self._values.read(self._axis, start, stop), self._axis, 0)
        self._held = range(start, stop)

    def read(self, frame: int) -> np.ndarray:
        frame = 0 if self._axis is None else frame
        if frame not in self._held:
            far = frame - self._held.stop >= self._block_frames  # a sample has no use for the neighbours
            self._load(frame, self._grain if far else self._block_frames)
        piece = self.block[frame - self._held.start, ...]
        # A copy, so that a caller who changes one frame changes no other.
        return np.array(piece.transpose(self._order), order="C").reshape(self._shape)


class Frames(ABC):
    """Each item holds one frame's arrays by name, with values still to pass `model.check_channel`."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _read(self, index: int) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def noise_dbm(self, index: int) -> float | None:
        """What the frame's sender said of the noise, if the file kept that."""

    @abstractmethod
    def close(self) -> None: ...

    def __getitem__(self, index: int) -> dict[str, np.ndarray]:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no frame {index}: the frames are 0 to {len(self) - 1}")
        return self._read(index % len(self))

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        return (self[index] for index in range(len(self)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def frame_count(layouts: Sequence[Layout]) -> int:
    return max(layout.lengths.get("frame", 1) for layout in layouts)


class Batch(Frames):
    """The frames of files that are read side by side. It takes over `open_files`, and closes them."""

    def __init__(
        self,
        layouts: Sequence[Layout],
        direct_in_cascade: DirectInCascade,
        variables: Sequence[Variable],
        open_files: ExitStack,
    ) -> None:
        self.layouts, self.variables = layouts, variables
        self.readers: dict[str, ArrayReader] = {}
        for layout in layouts:
            held_bytes = max((reader.held_bytes for reader in self.readers.values()), default=0)
            self.readers[layout.map.array] = ArrayReader(layout, held_bytes)
        self._count = frame_count(layouts)
        self._direct_in_cascade = direct_in_cascade
        noise = next((variable for variable in variables if variable.name == NOISE), None)
        self._noise_dbm = _read_noise(noise, self._count) if noise else None
        self._open_files = open_files.pop_all()

    def __len__(self) -> int:
        return self._count

    def _read(self, index: int) -> dict[str, np.ndarray]:
        arrays = {name: reader.read(index) for name, reader in self.readers.items()}
        if self._direct_in_cascade is None:
            return arrays
        elements, direct = (slice(1, None), 0) if self._direct_in_cascade == "first" else (slice(-1), -1)
        return {"C": arrays["C"][..., elements, :, :], "D": arrays["C"][..., direct, :, :]}

    def noise_dbm(self, index: int) -> float | None:
        value = math.nan if self._noise_dbm is None else float(self._noise_dbm[index])
        return None if math.isnan(value) else value

    def close(self) -> None:
        self._open_files.close()


def _read_noise(variable: Variable, count: int) -> np.ndarray:
    if variable.open is None or math.prod(variable.shape) != count:
        raise InputError(f"{variable} must hold one number for each of {count} frames. Mend it or remove it.")
    with reading(variable.path):
        return np.ravel(variable.open()[()]).real
