"""Compile the solvers once, side by side, so that the test workers do not each do it."""

import compileall
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from controller import solvers
from controller.solvers.warming import SYSTEM


def warm(name):
    solvers.warm_up(SYSTEM, name, lambda: print(f"compiling {name}", flush=True))


if __name__ == "__main__":
    # Under PYTHONDONTWRITEBYTECODE, each of the tests' processes would otherwise do this anew.
    for package in ("risctl", "sim", "controller", "drivers", "firmware_protocol"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    warm("so")  # its kernels are shared by the others
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm, solvers.SOLVERS))
