"""`anytime` beside the pymanopt pipeline, whose time sets its budgets: python -m benchmarks.anytime"""

from __future__ import annotations

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from numpy.typing import NDArray

from benchmarks import figures, numpy_so, pymanopt_pipeline, yardstick
from controller.model import Design, System, check_channel
from controller.solvers import SOLVERS, solve, warm_up

Method = Callable[[System, yardstick.Frame, int], Design]

# By the divisor of pymanopt's time. At a hundredth, the target is pymanopt's own rate in this run.
TARGET_RATES = {
    "paper Q=4": {10: 40.6, 2: 40.9},
    "paper Q=1": {10: 37.8, 2: 38.15},
    "panel Q=1": {10: 63.8, 2: 64.35},
}
BEST_KNOWN = {"paper Q=4": 41.13, "paper Q=1": 38.58, "panel Q=1": 64.96}  # long annealing, first seed 0
MOST_TIME_OVER_BUDGET = 1.1  # in the median
PLOTTED_BUDGETS_MS = {
    "anytime": (0.15, 0.3, 0.5, 1, 2, 5, 10, 20, 50),
    "pdd": (2, 5, 10, None),
    "ao": (0.3, 0.5, 1, None),
    "so": (None,),
    "random": (None,),
}


class Result(NamedTuple):
    rate: float  # the mean
    seconds: NDArray[np.float64]

    @property
    def median_s(self) -> float:
        return float(np.median(self.seconds))


def ours(solver: str, budget_s: float | None) -> Method:
    """From raw arrays, as in the loop: checking the frame is paid out of the budget."""

    def method(system: System, frame: yardstick.Frame, seed: int) -> Design:
        start = time.perf_counter()
        channel = check_channel(system, frame)
        left_s = None if budget_s is None else max(0.0, budget_s - (time.perf_counter() - start))
        return solve(system, channel, solver, budget_s=left_s, seed=seed)

    return method


def measure(case: yardstick.Case, method: Method, repeats: int = 1) -> Result:
    """Each call has a random start of its own."""
    rates, seconds = [], []
    for seed, frame in enumerate(case.frames * repeats):
        start = time.perf_counter()
        design = method(case.system, frame, seed)
        seconds.append(time.perf_counter() - start)
        rates.append(design.sum_rate)
    return Result(float(np.mean(rates)), np.array(seconds))


def through_the_command(case: yardstick.Case, budget_s: float, repeats: int) -> Result:
    """`risctl solve`, which also reads, records and reports each frame."""
    system, frames = case.system, case.frames * repeats
    lab = {
        "system": {
            "antennas": system.antennas,
            "rf_chains": system.rf_chains,
            "noise_dbm": yardstick.NOISE_DBM,
        },
        "users": [{"antennas": user.antennas, "power_dbm": yardstick.POWER_DBM} for user in system.users],
        "ris": {"elements": system.elements, "bits": round(math.log2(len(system.states)))},
    }
    command = [sys.executable, "-m", "risctl", "solve", "csi.npz", "--jsonl", f"--budget-ms={1e3 * budget_s}"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lab.toml").write_text(tomli_w.dumps(lab))
        np.savez(Path(folder, "csi.npz"), **{name: [frame[name] for frame in frames] for name in "GH"})
        lines = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.splitlines()
    rates, times_ms = np.array([(r["sum_rate"], r["solve_ms"]) for r in map(json.loads, lines)]).T
    return Result(float(rates.mean()), times_ms / 1e3)


def print_budgets(case: yardstick.Case, peer: Result, repeats: int) -> bool:
    """Whether every target is met."""
    print(f"{case.name}: pymanopt reaches {peer.rate:.2f} in {1e3 * peer.median_s:.1f} ms")
    print("  its time  budget ms   rate  target  median ms  time/budget: median    99%")
    all_met = True
    for divisor, target in ({100: peer.rate} | TARGET_RATES[case.name]).items():
        budget_s = peer.median_s / divisor
        result = measure(case, ours("anytime", budget_s), repeats)
        median, tail = np.percentile(result.seconds / budget_s, [50, 99])
        checks = {"rate": result.rate >= target, "time": median <= MOST_TIME_OVER_BUDGET}
        missed = [name for name, met in checks.items() if not met]
        all_met &= not missed
        print(
            f"  {f'1/{divisor}':>8} {1e3 * budget_s:10.3f} {result.rate:6.2f} {target:7.2f} "
            f"{1e3 * result.median_s:10.3f} {median:20.2f} {tail:6.2f}  "
            + (f"MISSED {' and '.join(missed)}" if missed else "met")
        )
    for divisor in (100, 10):
        result = through_the_command(case, peer.median_s / divisor, repeats)
        print(f"  through risctl solve, 1/{divisor}: {result.rate:.2f} in {1e3 * result.median_s:.3f} ms")
    return all_met


def curves(case: yardstick.Case, peer: Result) -> dict[str, list[Result]]:
    found = {
        solver: [measure(case, ours(solver, ms and ms / 1e3)) for ms in budgets]
        for solver, budgets in PLOTTED_BUDGETS_MS.items()
    }
    return found | {"pymanopt pipeline": [peer], "SO in NumPy": [measure(case, numpy_so.solve)]}


def plot(results: dict[str, dict[str, list[Result]]], best_known: dict[str, float], path: Path) -> None:
    figure, axes = figures.panels(
        list(results), "median time from raw arrays (ms)", "mean sum rate (bit/s/Hz)"
    )
    for panel, (case, methods) in zip(axes, results.items(), strict=True):
        for method, points in methods.items():
            figures.draw(panel, method, [1e3 * p.median_s for p in points], [p.rate for p in points])
        if case in best_known:
            panel.axhline(best_known[case], color="#555555", linestyle=":", label="long annealing")
    figures.save(figure, path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="40 or more gives other channels")
    parser.add_argument("--repeats", type=int, default=3, help="random starts for each frame in the table")
    parser.add_argument("--figure", type=Path, default=figures.FOLDER / "rate_vs_time.png")
    parser.add_argument("--no-figure", action="store_true", help="the table alone")
    options = parser.parse_args()
    cases = yardstick.cases(options.first_seed)
    for solver in ("anytime",) if options.no_figure else SOLVERS:
        warm_up(cases[0].system, solver, lambda: print("Compiling the kernels, once.", file=sys.stderr))
    print("Mean rates in bit/s/Hz; times from raw arrays to the design")
    print(f"The median of time/budget may be {MOST_TIME_OVER_BUDGET} at most")
    if options.first_seed:
        print("The targets at 1/10 and 1/2 were set on the channels of first seed 0")
    all_met, results = True, {}
    for case in cases:
        peer = measure(case, pymanopt_pipeline.solve, options.repeats)
        all_met &= print_budgets(case, peer, options.repeats)
        if not options.no_figure:
            results[case.name] = methods = curves(case, peer)
            for method in ("pdd", "ao", "so", "random"):
                last = methods[method][-1]
                print(f"  {method} with no budget: {last.rate:.2f} in {1e3 * last.median_s:.2f} ms")
    if results:
        plot(results, {} if options.first_seed else BEST_KNOWN, options.figure)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
