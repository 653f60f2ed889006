"""`anytime` on 64 subcarriers, beside the released version's: python -m benchmarks.ofdm"""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks import pymanopt_pipeline, yardstick
from benchmarks.anytime import measure, ours
from controller.model import System
from controller.solvers import warm_up
from sim.channel import gaussian

Rows = list[tuple[float, float]]  # for each budget, the mean rate and the median seconds

SUBCARRIERS, ELEMENTS, FRAMES, REPEATS = 64, 256, 5, 4
TAPS = {"four taps": 4, "eight taps": 8, "independent": SUBCARRIERS}
SHARES_OF_PEER = (0.1, 0.2, 1.0)  # the budgets, in pymanopt's time for one subcarrier
TARGET_CASE, TARGET_GAIN = ("four taps", 0.2), 0.9
LONG_S = 2.0


def frame(system: System, taps: int, seed: int) -> yardstick.Frame:
    """Each hop has that many Rayleigh taps of equal power."""
    rng, gain = np.random.default_rng(seed), yardstick.HOP_GAIN / math.sqrt(taps)
    responses = {name: gain * gaussian(rng, (taps, *system.shapes[name])) for name in "GH"}
    return {
        name: np.fft.fft(response, SUBCARRIERS, axis=0).astype(np.complex64, order="C")
        for name, response in responses.items()
    }


def on_budgets(case: yardstick.Case, budgets_s: list[float]) -> Rows:
    results = (measure(case, ours("anytime", budget_s), REPEATS) for budget_s in budgets_s)
    return [(result.rate, result.median_s) for result in results]


def released(first_seed: int, budgets_s: list[float]) -> list[Rows]:
    """`on_budgets` for every case, by running this file on the release."""
    from benchmarks import release  # here, since the release itself lacks it

    here = Path(__file__).resolve()
    options = [f"--first-seed={first_seed}", "--only-budgets-s", *map(str, budgets_s)]
    with release.checked_out() as folder:
        environment = os.environ | {"PYTHONPATH": folder}
        return json.loads(subprocess.check_output([sys.executable, "-P", here, *options], env=environment))


def print_case(case: yardstick.Case, budgets_s: list[float], before: Rows) -> bool:
    """Whether every target is met."""
    chance = measure(case, ours("random", None), REPEATS).rate
    best = measure(case, ours("anytime", LONG_S)).rate
    print(f"{case.name}: random gives {chance:.2f}, and {LONG_S:g} s give {best:.2f}")
    print("  budget ms   rate  gain  median ms | release: rate  gain  median ms")
    all_met = True
    rows = zip(SHARES_OF_PEER, budgets_s, on_budgets(case, budgets_s), before, strict=True)
    for share, budget_s, (rate, seconds), (old_rate, old_seconds) in rows:
        gain, old_gain = ((r - chance) / (best - chance) for r in (rate, old_rate))
        target, met = "no worse", rate >= old_rate
        if (case.name, share) == TARGET_CASE:
            target, met = f"{TARGET_GAIN:.0%} on time", gain >= TARGET_GAIN and seconds <= budget_s
        all_met &= met
        print(
            f"  {1e3 * budget_s:9.1f} {rate:6.2f} {gain:5.0%} {1e3 * seconds:10.1f} | {old_rate:13.2f} "
            f"{old_gain:5.0%} {1e3 * old_seconds:10.1f}  {target}: {'met' if met else 'MISSED'}"
        )
    return all_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help=f"{FRAMES} or more gives other channels")
    parser.add_argument("--only-budgets-s", type=float, nargs="+", help="print their results alone, as JSON")
    options = parser.parse_args()
    system = yardstick.paper_system(ELEMENTS, 1)
    seeds = range(options.first_seed, options.first_seed + FRAMES)
    cases = [
        yardstick.Case(name, system, [frame(system, taps, seed) for seed in seeds])
        for name, taps in TAPS.items()
    ]
    warm_up(system, "anytime", lambda: print("Compiling the kernels.", file=sys.stderr))
    if options.only_budgets_s:
        print(json.dumps([on_budgets(case, options.only_budgets_s) for case in cases]))
        return 0
    narrow = yardstick.Case("one subcarrier", system, [yardstick.frame(ELEMENTS, seed) for seed in seeds])
    peer_s = measure(narrow, pymanopt_pipeline.solve, REPEATS).median_s
    print(f"M = {ELEMENTS}, Q = 1, {SUBCARRIERS} subcarriers; times from raw arrays to the design")
    print(f"pymanopt takes {1e3 * peer_s:.1f} ms for one subcarrier")
    budgets_s = [share * peer_s for share in SHARES_OF_PEER]
    before = released(options.first_seed, budgets_s)
    met = [print_case(case, budgets_s, rows) for case, rows in zip(cases, before, strict=True)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
