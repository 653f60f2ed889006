"""Save the CSI of a run as a file that `replay` reads."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.frames import NOISE
from controller.loop.journal import Event, Served, log

FORMAT_VERSION = 1


class CsiSaver:
    """An observer. HDF5 can grow frame by frame, so the file is whole after each."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in (".h5", ".hdf5"):
            raise InputError(f"CSI is saved as HDF5. Name the file like {path.with_suffix('.h5').name}.")
        if path.exists() or not path.parent.is_dir():
            cause = "exists, and is never replaced" if path.exists() else "is in no folder that exists"
            raise InputError(f"{path} {cause}. Name another file.")
        from h5py import File  # slow to import: neither for every command, nor during the run

        self._open, self._path = File, path
        self._shapes: dict[str, tuple[int, ...]] | None = None

    def __call__(self, event: Event) -> None:
        if not isinstance(event, Served) or event.frame is None:
            return
        noise_dbm = event.frame.estimate.noise_dbm
        noise = np.array(np.nan if noise_dbm is None else noise_dbm, np.float64)
        arrays = {**event.frame.channel.arrays(), NOISE: noise}
        shapes = {name: array.shape for name, array in arrays.items()}
        if self._shapes not in (None, shapes):
            log.warning("frame %d has other shapes than the first, so it is not saved", event.record["seq"])
            return
        try:
            # Open only for a moment, so that other programs can read it during the run.
            with self._open(self._path, "r+" if self._shapes else "x", locking=False) as file:
                file.attrs["risctl_csi_version"] = FORMAT_VERSION
                self._shapes = shapes
                for name, array in arrays.items():
                    if name not in file:
                        shape = array.shape
                        file.create_dataset(
                            name, (0, *shape), array.dtype, maxshape=(None, *shape), chunks=(1, *shape)
                        )
                    file[name].resize(len(file[name]) + 1, axis=0)
                    file[name][-1] = array
        except OSError as error:
            log.warning("cannot save frame %d to %s: %s", event.record["seq"], self._path, error)
