from __future__ import annotations

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from controller.errors import InputError
from controller.files import open_frames
from controller.recording import Recording
from controller.recording.playback import lone_recording
from risctl.api.arguments import FilePath


def read(
    *paths: FilePath,
    maps: Sequence[str] = (),
    direct_in_cascade: Literal["first", "last"] | None = None,
    concatenate: bool = False,
) -> Iterator[dict[str, np.ndarray]]:
    """Yield each frame of CSI files, or of one recording, as arrays named G and H, or C, and perhaps D.

    `maps`, `direct_in_cascade` and `concatenate` are as `--map`, `--direct-in-cascade` and `--concatenate`.
    """
    maps = [maps] if isinstance(maps, str) else maps
    if wrong := [path for path in paths if not isinstance(path, str | PathLike)]:
        raise InputError(f"{wrong[0]!r:.80} is no path. Give each file as an argument of its own.")
    files = [Path(path) for path in paths]
    if recorded := lone_recording(files, bool(maps or direct_in_cascade)):
        with Recording(recorded) as recording:
            for estimate in recording.estimates():
                yield {name: np.asarray(array) for name, array in estimate.arrays.items()}
        return
    with open_frames(files, None, maps, direct_in_cascade, concatenate=concatenate) as frames:
        yield from frames
