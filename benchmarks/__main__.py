"""Run the named benchmarks, or all of them, each in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys

NAMES = (
    "anytime",
    "optimum",
    "scaling",
    "ofdm",
    "compiling",
    "ageing",
    "prediction",
    "so",
    "pdd",
    "loop",
    "drivers",
    "readings",
    "iq",
    "memory",
    "probing",
    "tracking",
    "search",
    "kills",
)


def main() -> int:
    # One BLAS thread is the fastest setting for the peers too, since the matrices are small.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    missed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name} ==", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment).returncode:
            missed.append(name)
    if missed:
        print(f"\nMissed a target, or failed: {', '.join(missed)}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
