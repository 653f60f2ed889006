"""How the time and memory of `anytime` grow with the system: python -m benchmarks.scaling"""

from __future__ import annotations

import sys
import time
import tracemalloc
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks import yardstick
from controller.model import Channel, System, check_channel
from controller.solvers import solve, warm_up
from sim.channel import gaussian


class Size(NamedTuple):
    elements: int
    antennas: int = yardstick.ANTENNAS
    chains: int = yardstick.CHAINS
    subcarriers: int = 1


SMALL, LARGE = Size(256), Size(2560)
SIZES = (SMALL, LARGE, Size(256, antennas=64, chains=16), Size(256, subcarriers=64))
MOST_GROWTH = 15.0  # for ten times the elements: linear is 10, and quadratic 100
MOST_FRAMES, ENOUGH_S = 9, 4.0


def draw(system: System, subcarriers: int, seed: int) -> Channel:
    rng = np.random.default_rng(seed)
    hops = {name: gaussian(rng, (subcarriers, *system.shapes[name])) * yardstick.HOP_GAIN for name in "GH"}
    return check_channel(system, hops)


def peak_bytes(system: System, channel: Channel) -> int:
    """Beyond the frame itself. tracemalloc sees the arrays of NumPy and of the kernels alike."""
    tracemalloc.start()
    try:
        solve(system, channel, "anytime")
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(size: Size) -> tuple[float, float, float, int]:
    """With no budget: the median seconds, sweeps and seconds per sweep, and the peak bytes."""
    system = replace(yardstick.paper_system(size.elements, 1), antennas=size.antennas, rf_chains=size.chains)
    rows = []
    while len(rows) < MOST_FRAMES and sum(row[0] for row in rows) < ENOUGH_S:
        channel = draw(system, size.subcarriers, len(rows))
        start = time.perf_counter()
        sweeps = solve(system, channel, "anytime").trace["sweeps"][0]
        seconds = time.perf_counter() - start
        rows.append((seconds, sweeps, seconds / sweeps))
    return (*np.median(rows, axis=0), peak_bytes(system, channel))


def main() -> int:
    system = yardstick.paper_system(SMALL.elements, 1)
    warm_up(system, "anytime", lambda: print("Compiling the kernels, once.", file=sys.stderr))
    print("anytime with no budget, Q = 1: median times, and the peak memory that one call allocates")
    print("    M   N   T  subcarriers        ms  sweeps  µs a sweep   peak MB")
    costs = {}
    for size in SIZES:
        seconds, sweeps, sweep_s, peak = measure(size)
        costs[size] = np.array([sweep_s, peak])
        print(
            f"{size.elements:5} {size.antennas:3} {size.chains:3} {size.subcarriers:12} "
            f"{1e3 * seconds:9.1f} {sweeps:7.0f} {1e6 * sweep_s:11.1f} {peak / 1e6:9.2f}"
        )
    growth = costs[LARGE] / costs[SMALL]
    met = growth.max() <= MOST_GROWTH
    print(
        f"Ten times the elements take {growth[0]:.1f} times the time a sweep and {growth[1]:.1f} times the "
        f"memory; target {MOST_GROWTH:g} at most: {'met' if met else 'MISSED'}"
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
