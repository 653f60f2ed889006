"""Read the frames of CSI files in the model's axis order."""

import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, Self

import numpy as np

from controller.errors import InputError, log
from controller.files import limits
from controller.files.formats import list_variables
from controller.files.layout import Layout, lay_out
from controller.files.lazy import BLOCK_BYTES, along, grain_of
from controller.files.maps import PARTS, parse_maps, possible_axes
from controller.files.variable import Variable, reading
from controller.model import System

DirectInCascade = Literal["first", "last"] | None

NOISE = "csi_noise_dbm"  # of each frame, in the files that we write; NaN where a frame brought none


class ArrayReader:
    """Cuts single frames out of one variable, and holds one block of frames at a time."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        frame_bytes = math.prod(layout.variable.shape) // layout.lengths.get("frame", 1) * limits.VALUE_BYTES
        fix = "Check that its --map names the frame axis."
        limits.check_size(f"one frame of {layout.variable}", frame_bytes, limits.FRAME_BYTES, fix)
        assert layout.variable.open is not None
        with reading(layout.variable.path):
            self._values = layout.variable.open()
        stored = [axis for axis in layout.map.axes if axis != "frame"]
        self._stored_shape = [layout.lengths[axis] for axis in stored]
        self._order = [stored.index(axis) for axis in possible_axes(layout.map.array) if axis in stored]
        subcarriers = [layout.lengths["subcarrier"]] if "subcarrier" in stored else []
        self._shape = (*subcarriers, *layout.sizes.values())
        stored_axes = layout.map.axes[: len(layout.variable.shape)]
        self._axis = stored_axes.index("frame") if "frame" in stored_axes else None
        self._count = layout.lengths.get("frame", 1)
        grain = 1 if self._axis is None else min(grain_of(self._values, self._axis), self._count)
        limits.check_held(f"one compressed block of {layout.variable}", grain * frame_bytes)
        self._block_frames = grain * max(1, BLOCK_BYTES // (grain * frame_bytes))
        self._grain = grain
        self._load(0, self._block_frames)
        pairs = [axis for axis in ("frame", "subcarrier") if layout.lengths.get(axis) == 2]
        if pairs and np.isrealobj(self._block) and self._block.any():
            doubt = "%s is real, and is read as 2 %ss. If those are real and imaginary parts, map them as %s."
            log.warning(doubt, layout.variable, pairs[0], PARTS)

    def _load(self, frame: int, length: int) -> None:
        start = frame - frame % length
        stop = min(start + length, self._count)
        self._held, self._block = range(0), np.empty(0)  # so that two blocks are never held at once
        with reading(self._layout.variable.path):
            if self._axis is None:
                self._block = np.asarray(self._values[()])[None]
            else:
                self._block = np.moveaxis(self._values[along(self._axis, start, stop)], self._axis, 0)
        self._held = range(start, stop)

    def read(self, frame: int) -> np.ndarray:
        given = self._layout.map
        frame = 0 if self._axis is None else frame
        if frame not in self._held:
            far = frame - self._held.stop >= self._block_frames  # a sample has no use for the neighbours
            self._load(frame, self._grain if far else self._block_frames)
        piece = np.reshape(self._block[frame - self._held.start], self._stored_shape)
        # A copy, so that a caller who changes one frame changes no other.
        array = np.array(piece.transpose(self._order), order="C").reshape(self._shape)
        return array.conj() if given.conjugate else array


class Frames:
    """Each item holds one frame's arrays by name, with values still to pass `model.check_channel`."""

    def __init__(
        self,
        layouts: Sequence[Layout],
        direct_in_cascade: DirectInCascade,
        noise: Variable | None,
        open_files: ExitStack,
    ) -> None:
        self._readers = {layout.map.array: ArrayReader(layout) for layout in layouts}
        self._count = max(layout.lengths.get("frame", 1) for layout in layouts)
        self._direct_in_cascade = direct_in_cascade
        self._noise_dbm = _read_noise(noise, self._count) if noise else None
        self._open_files = open_files.pop_all()

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> dict[str, np.ndarray]:
        if not -self._count <= operator.index(index) < self._count:
            raise IndexError(f"there is no frame {index}: the frames are 0 to {self._count - 1}")
        arrays = {name: reader.read(index % self._count) for name, reader in self._readers.items()}
        if self._direct_in_cascade is None:
            return arrays
        elements, direct = (slice(1, None), 0) if self._direct_in_cascade == "first" else (slice(-1), -1)
        return {"C": arrays["C"][..., elements, :, :], "D": arrays["C"][..., direct, :, :]}

    def noise_dbm(self, index: int) -> float | None:
        """What the frame's sender said of the noise, if the file kept that."""
        value = math.nan if self._noise_dbm is None else float(self._noise_dbm[index])
        return None if math.isnan(value) else value

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        return (self[index] for index in range(self._count))

    def close(self) -> None:
        self._open_files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _read_noise(variable: Variable, count: int) -> np.ndarray:
    if variable.open is None or math.prod(variable.shape) != count:
        raise InputError(f"{variable} must hold one number for each of {count} frames. Mend it or remove it.")
    with reading(variable.path):
        return np.ravel(variable.open()[()]).real


def open_frames(
    paths: Sequence[Path],
    system: System | None,
    maps: Sequence[str] = (),
    direct_in_cascade: DirectInCascade = None,
) -> Frames:
    """Open files that hold one channel between them, or raise InputError.

    Without a `system`, the arrays' sizes are only checked against each other.
    """
    if not paths:
        raise InputError("no CSI file is given. Name at least one.")
    if direct_in_cascade not in ("first", "last", None):
        raise InputError(f"--direct-in-cascade is {direct_in_cascade!r}. Give first or last.")
    parsed = parse_maps(maps)
    with ExitStack() as open_files:
        variables = [variable for path in paths for variable in list_variables(path, open_files)]
        layouts = lay_out(variables, parsed, system, holds_direct=direct_in_cascade is not None)
        for path in paths:
            if all(layout.variable.path != path for layout in layouts):
                log.warning("nothing is read from %s. If it is part of the channel, give it a --map.", path)
        noise = next((variable for variable in variables if variable.name == NOISE), None)
        return Frames(layouts, direct_in_cascade, noise, open_files)
