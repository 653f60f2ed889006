"""The first start of `risctl demo`, beside the released version's: python -m benchmarks.compiling"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import release

TARGET = 0.5  # of the release's wall time


def first_start(folder: str) -> tuple[float, float]:
    """The wall and CPU seconds of one interval of the demo in that folder, from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        started, before = time.perf_counter(), os.times()
        subprocess.run(
            [sys.executable, "-m", "risctl", "demo", "--intervals", "1"],
            cwd=folder,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        wall_s, after = time.perf_counter() - started, os.times()
    return wall_s, after.children_user + after.children_system - before.children_user - before.children_system


def main() -> int:
    with release.checked_out() as folder:
        old = first_start(folder)
    new = first_start(str(release.ROOT))
    ratios = new[0] / old[0], new[1] / old[1]
    print("           wall s   CPU s")
    for name, (wall, cpu) in {release.COMMIT: old, "now": new, "ratio": ratios}.items():
        print(f"{name:9} {wall:7.2f} {cpu:7.2f}")
    met = ratios[0] <= TARGET
    print(f"at most {TARGET} of the wall time: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
