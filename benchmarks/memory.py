"""Peak memory and time to the first frame, at two file sizes: python -m benchmarks.memory"""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

FRAME = (32, 16, 12)  # a cascade at the paper's sizes: 48 KiB as complex64
USUAL_FRAMES = 200
MOST_GROWTH = 1.25
FIRST, LAST = "C=C:frame,element,antenna,user", "C=C:element,antenna,user,frame"
PEER = "numpy.load (peer)"
CASES = (PEER, "npy", "npy, frame last", "npz", "npz, compressed", "MAT v5", "HDF5, gzip", "HDF5, frame last")


def write(case: str, path: Path, frames: int) -> None:
    import h5py
    from scipy.io import savemat

    values = np.ones((frames, *FRAME), np.complex64)  # quick to compress; what is held does not depend on it
    if _map(case) == LAST:
        values = np.ascontiguousarray(np.moveaxis(values, 0, -1))
    with path.open("w+b") as stream:
        if case.startswith("HDF5"):
            options = {"chunks": (16, *FRAME), "compression": "gzip"} if "gzip" in case else {}
            with h5py.File(stream, "w") as file:
                file.create_dataset("C", data=values, **options)
        elif case == "MAT v5":
            savemat(stream, {"C": values})
        elif case.startswith("npz"):
            (np.savez_compressed if "compressed" in case else np.savez)(stream, C=values)
        else:
            np.save(stream, values)


def _map(case: str) -> str:
    return LAST if "last" in case or "MAT" in case else FIRST


def read(case: str, path: Path) -> list[float]:
    """Milliseconds to the first frame and to the last, and the peak resident MiB of this process."""
    from controller.files import open_frames

    start = time.perf_counter()
    frames = iter(np.load(path) if case == PEER else open_frames([path], None, [_map(case)]))
    next(frames)
    first = time.perf_counter()
    for _ in frames:
        pass
    last = time.perf_counter()
    # Linux's own figure: getrusage would inherit the peak of the process that wrote the file.
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return [(first - start) * 1e3, (last - start) * 1e3, int(peak_kib) / 1024]


def main() -> int:
    print(f"{USUAL_FRAMES} and {10 * USUAL_FRAMES} frames of {FRAME}, read from the page cache")
    print(f"{'':20}{'first frame, ms':>18}{'all frames, ms':>18}{'peak RSS, MiB':>18}{'growth':>8}")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "C"
        for case in CASES:
            results = []
            for frames in (USUAL_FRAMES, 10 * USUAL_FRAMES):
                write(case, path, frames)
                command = [sys.executable, "-m", "benchmarks.memory", case, str(path)]
                results.append(json.loads(subprocess.check_output(command)))
            growth = results[1][2] / results[0][2]
            missed |= (over := case != PEER and growth > MOST_GROWTH)
            verdict = "" if case == PEER else f"  {'MISSED' if over else 'within'} {MOST_GROWTH}"
            columns = "".join(f"{usual:11.0f} {large:6.0f}" for usual, large in zip(*results, strict=True))
            print(f"{case:20}{columns}{growth:8.2f}{verdict}", flush=True)
    return missed


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(read(sys.argv[1], Path(sys.argv[2]))))
    else:
        sys.exit(main())
