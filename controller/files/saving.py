"""Save the CSI of a run as a file that `replay` reads."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from controller import versions
from controller.errors import InputError, log
from controller.events.observers import RecordObserver, Warn
from controller.events.types import Event, Served
from controller.files.frames import NOISE

BATCH_BYTES = 4 << 20
INDEX_BYTES, SLACK_BYTES = 256, 64 << 10  # HDF5's own, for each array of a frame and for each batch


class CsiSaver(RecordObserver):
    """Appends each record's frame to an HDF5 file, which is whole after each batch."""

    needs_frames = finishes_backlog = True

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in (".h5", ".hdf5"):
            raise InputError(f"CSI is saved as HDF5. Name the file like {path.with_suffix('.h5').name}.")
        if path.exists() or not path.parent.is_dir():
            cause = "exists, and is never replaced" if path.exists() else "is in no folder that exists"
            raise InputError(f"{path} {cause}. Name another file.")
        from h5py import File  # slow to import: neither for every command, nor during the run

        self._open, self._path, self._created = File, path, False
        self._shapes: dict[str, tuple[int, ...]] | None = None
        self._batch: list[dict[str, np.ndarray]] = []
        self._batch_bytes = self._heard = self._saved = 0
        self._cause = "the disk is too slow"

    def start(self, warn: Warn) -> None:
        self._warn = warn

    def on_event(self, event: Event) -> None:
        if not isinstance(event, Served) or event.frame is None:
            return
        self._heard += 1
        noise_dbm = event.frame.estimate.noise_dbm
        noise = np.array(np.nan if noise_dbm is None else noise_dbm, np.float64)
        arrays = {**event.frame.channel.arrays(), NOISE: noise}
        shapes = {name: array.shape for name, array in arrays.items()}
        self._shapes = self._shapes or shapes
        if shapes != self._shapes:
            self._cause = "they have other shapes than the first"
            self._warn(
                "saving", f"frame {event.record.seq} has other shapes than the first, so it is not saved"
            )
            return
        self._batch.append(arrays)
        self._batch_bytes += event.nbytes
        if self._batch_bytes > BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        if not batch:
            return
        if not self._created:
            self._open(self._path, "x", locking=False).close()
            self._created = True
        self._reserve(
            len(batch) * sum(array.nbytes + INDEX_BYTES for array in batch[0].values()) + SLACK_BYTES
        )
        # Open only for a moment, so that other programs can read it during the run.
        with self._open(self._path, "r+", locking=False) as file:
            file.attrs[versions.SAVED_CSI_ATTRIBUTE] = versions.SAVED_CSI
            for name, first in batch[0].items():
                if name not in file:
                    shape = first.shape
                    file.create_dataset(
                        name, (0, *shape), first.dtype, maxshape=(None, *shape), chunks=(1, *shape)
                    )
                file[name].resize(self._saved + len(batch), axis=0)
                file[name][self._saved :] = np.stack([arrays[name] for arrays in batch])
        self._saved += len(batch)

    def _reserve(self, size: int) -> None:
        """Raise OSError now if the disk is full, since HDF5 ruins a file that it cannot finish."""
        if not hasattr(os, "posix_fallocate"):
            return
        with self._path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), file.seek(0, os.SEEK_END), size)  # HDF5 frees what is left over

    def on_error(self, error: Exception) -> None:
        self._cause = " ".join(str(error).split())
        self._warn(
            "saving", f"cannot save CSI to {self._path}: {self._cause}. Check the disk and its free space."
        )

    def close(self, missed: int, failed: bool) -> None:
        if lost := missed + self._heard - self._saved:
            log.error("%s lacks %d frames: %s.", self._path, lost, self._cause, extra={"kind": "saving"})
