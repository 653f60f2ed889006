"""PDD beside a plain NumPy PDD, on the same frames in turn: python -m benchmarks.pdd"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np

from benchmarks import numpy_pdd, yardstick
from controller.model import check_channel
from controller.solvers import solve, warm_up
from controller.solvers.options import PddOptions
from controller.solvers.problem import normalise

TARGET_CASE = "paper Q=4"
TARGETS = {"converged %": 95.0, "PDD alone": 36.2, "with the ascent": 39.5, "times NumPy's speed": 15.0}
PEER_FRAMES = {32: 8, 256: 1}  # by elements: NumPy is too slow for them all
BUDGETS_MS = (2, 5, 10, 20)


def design_all(case, options, budget_s=None):
    """Each frame's design, and the seconds that it took."""
    designs, seconds = [], []
    for seed, frame in enumerate(case.frames):
        channel = check_channel(case.system, frame)
        start = time.perf_counter()
        designs.append(solve(case.system, channel, "pdd", seed=seed, pdd=options, budget_s=budget_s))
        seconds.append(time.perf_counter() - start)
    return designs, seconds


def quality(designs):
    return {
        "converged %": 100 * np.mean([d.details["violation"] < 1e-4 for d in designs]),
        "PDD alone": np.mean([d.details["rate_before_ascent"] for d in designs]),
        "with the ascent": np.mean([d.sum_rate for d in designs]),
    }


def race(case):
    """Ours and NumPy's from the same start, frame by frame, without the ascent."""
    options, rows = PddOptions(ascent=False), []
    for seed, frame in enumerate(case.frames[: PEER_FRAMES[case.system.elements]]):
        channel = check_channel(case.system, frame)
        start = time.perf_counter()
        ours = solve(case.system, channel, "pdd", seed=seed, pdd=options).trace
        middle = time.perf_counter()
        peer = numpy_pdd.solve(normalise(case.system, channel), options, seed)
        rows.append((middle - start, time.perf_counter() - middle, ours["rate"].max(), peer["rate"].max()))
    seconds, peer_seconds, rates, peer_rates = np.array(rows).T
    return {
        "times NumPy's speed": np.median(peer_seconds / seconds),
        "raced frames: ms": 1e3 * np.median(seconds),
        "  NumPy's": 1e3 * np.median(peer_seconds),
        "raced frames: best round's rate": rates.mean(),
        "  NumPy's ": peer_rates.mean(),
    }


def print_variants(case):
    print(f"{case.name:24} converged %  PDD alone  with the ascent  median ms  longest ms")
    variants = [
        ("the paper's schedule", PddOptions(schedule="paper"), None),
        ("no SNR cap", PddOptions(snr_cap_db=200), None),
        *((f"budget {ms} ms", PddOptions(), ms / 1e3) for ms in BUDGETS_MS),
    ]
    for name, options, budget_s in variants:
        designs, seconds = design_all(case, options, budget_s)
        converged, alone, ascended = quality(designs).values()
        times = f"{1e3 * np.median(seconds):10.2f} {1e3 * max(seconds):11.2f}"
        print(f"  {name:22} {converged:11.1f} {alone:10.2f} {ascended:16.2f} {times}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="40 or more gives other channels")
    cases = yardstick.cases(parser.parse_args().first_seed)
    warm_up(cases[0].system, "pdd", lambda: print("Compiling the kernels, once.", file=sys.stderr))
    print("PDD: mean rates in bit/s/Hz; converged is a violation under 1e-4")
    all_met = True
    for case in cases:
        designs, seconds = design_all(case, PddOptions())
        print(f"{case.name}, median {1e3 * np.median(seconds):.1f} ms with the ascent")
        for name, value in (quality(designs) | race(case)).items():
            verdict = ""
            if case.name == TARGET_CASE and name in TARGETS:
                all_met &= (met := bool(value >= TARGETS[name]))
                verdict = f"  target {TARGETS[name]:g}: {'met' if met else 'MISSED'}"
            print(f"  {name:32} {value:8.2f}{verdict}")
    print_variants(next(case for case in cases if case.name == TARGET_CASE))
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
