"""Compile the solvers once, side by side, so that the test workers do not each do it."""

from concurrent.futures import ProcessPoolExecutor

from controller import solvers
from controller.solvers.warming import SYSTEM


def warm(name):
    solvers.warm_up(SYSTEM, name, lambda: print(f"compiling {name}", flush=True))


if __name__ == "__main__":
    warm("so")  # its kernels are shared by the others
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm, solvers.SOLVERS))
