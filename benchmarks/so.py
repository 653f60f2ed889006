"""SO beside a plain NumPy SO, on the same frames in turn: python -m benchmarks.so"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np

from benchmarks import numpy_so, yardstick
from controller.model import Design, System, check_channel
from controller.solvers import solve, warm_up

TARGET_RATES = {"paper Q=4": 37.8, "paper Q=1": 36.2, "panel Q=1": 59.5}
TARGET_SPEED = 10.0


def ours(system: System, frame: yardstick.Frame, seed: int) -> Design:
    return solve(system, check_channel(system, frame), "so", seed=seed)


def measure(case: yardstick.Case, repeats: int) -> tuple[list[float], list[float]]:
    """The mean rates and median seconds of ours and NumPy's. Each repeat has another random start."""
    rates, seconds = [[], []], [[], []]
    for seed in range(repeats):
        for i, solver in enumerate((ours, numpy_so.solve)):
            for frame in case.frames:
                start = time.perf_counter()
                design = solver(case.system, frame, seed)
                seconds[i].append(time.perf_counter() - start)
                rates[i].append(design.sum_rate)
    return np.mean(rates, axis=1).tolist(), np.median(seconds, axis=1).tolist()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="40 or more gives other channels")
    parser.add_argument("--repeats", type=int, default=10)
    options = parser.parse_args()
    print("SO from raw arrays to the design: mean rate in bit/s/Hz, median time")
    print(f"{'case':10} {'rate':>6} {'target':>6} {'NumPy':>6} {'µs':>7} {'NumPy µs':>9} {'speed':>6} target")
    all_met = True
    for case in yardstick.cases(options.first_seed):
        warm_up(case.system, "so", lambda: print("Compiling the kernels, once.", file=sys.stderr))
        (rate, peer_rate), (seconds, peer_seconds) = measure(case, options.repeats)
        speed = peer_seconds / seconds
        met = rate >= TARGET_RATES[case.name] and speed >= TARGET_SPEED
        all_met &= met
        print(
            f"{case.name:10} {rate:6.2f} {TARGET_RATES[case.name]:6.1f} {peer_rate:6.2f} "
            f"{seconds * 1e6:7.0f} {peer_seconds * 1e6:9.0f} "
            f"{speed:5.1f}x {TARGET_SPEED:5.0f}x {'met' if met else 'MISSED'}"
        )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
