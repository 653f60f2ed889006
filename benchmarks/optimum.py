"""How often each solver finds the exhaustive optimum on public channels: python -m benchmarks.optimum

The channels are those of WCL2020/channel/ in the GitHub repository
ken0225/Framework-of-Robust-Transmission-Design-for-IRS-Aided-MISO-Communications.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from controller.model import Channel, System, User, check_channel, ideal_states, milliwatts
from controller.solvers import SOLVERS, solve, warm_up

SYSTEM = System(6, 3, 16, (User(1, 1, milliwatts(20)),) * 4, milliwatts(-90), ideal_states(1))
VARIABLES = ("H_BI_ALL", "H_IU_ALL", "H_BU_ALL")
FIRST_OPTIMA = (11.0584, 12.1488, 11.9754, 12.7834, 11.8977)  # from a separate search
BUDGET_S = 0.010
TARGET_SHARE = 0.95
SAME_RATE = 1e-6  # bit/s/Hz


def read_channels(folder: Path) -> list[Channel]:
    G, H, D = (loadmat(folder / f"{name}.mat")[name] for name in VARIABLES)
    frames = ({"G": G[..., i].T, "H": H[..., i].conj(), "D": D[..., i].conj()} for i in range(G.shape[-1]))
    return [check_channel(SYSTEM, frame) for frame in frames]


def exhaustive_rate(system: System, channel: Channel) -> float:
    """The best rate of all codes and selections, for three chains and narrowband G, H and D.

    A single-antenna user does best at full power, so there are no precoders to search.
    """
    gains = np.sqrt(system.antenna_power_mw / channel.noise_mw)
    rows = (channel.D[0] * gains)[..., None]  # (N, U, patterns)
    for column, row in zip(channel.G[0].T, channel.H[0] * gains, strict=True):
        share = np.outer(column, row)[..., None]
        rows = np.concatenate([rows + state * share for state in system.states], axis=2)
    antennas = range(system.antennas)
    own = 1 + (rows.real**2 + rows.imag**2).sum(axis=1)
    cross = {(i, j): (rows[i] * rows[j].conj()).sum(axis=0) for i, j in itertools.combinations(antennas, 2)}
    power = {pair: z.real**2 + z.imag**2 for pair, z in cross.items()}
    best = 1.0
    for i, j, k in itertools.combinations(antennas, 3):
        # Written out, since a million calls to LAPACK for each frame would take minutes in all.
        determinants = own[i] * (own[j] * own[k] - power[j, k]) - own[j] * power[i, k] - own[k] * power[i, j]
        determinants += 2 * (cross[i, j] * cross[j, k] * cross[i, k].conj()).real
        best = max(best, determinants.max())
    return float(np.log2(best))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    beside = Path(__file__).parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=beside, help="the files' folder, or that of ken0225/")
    data = parser.parse_args().data
    folder = data / "ken0225" if (data / "ken0225").is_dir() else data
    if missing := [f"{name}.mat" for name in VARIABLES if not (folder / f"{name}.mat").is_file()]:
        print(f"Skipped: {folder} has no {', '.join(missing)}. Name their folder with --data; see --help.")
        return 0
    channels = read_channels(folder)
    optima = np.array([exhaustive_rate(SYSTEM, channel) for channel in channels])
    if not np.allclose(optima[: len(FIRST_OPTIMA)], FIRST_OPTIMA, rtol=0, atol=1e-4):
        print(f"The first optima are {optima[:5].round(4)}, not {FIRST_OPTIMA}. Are these the right files?")
        return 1
    print(
        f"{len(channels)} frames, a budget of {1e3 * BUDGET_S:g} ms; the mean optimum is {optima.mean():.3f}"
    )
    print("solver   optimal %  mean gap  worst gap (bit/s/Hz)")
    met = False
    for solver in SOLVERS:
        warm_up(SYSTEM, solver, lambda: print("Compiling the kernels, once.", file=sys.stderr))
        gaps = optima - [
            solve(SYSTEM, channel, solver, budget_s=BUDGET_S, seed=seed).sum_rate
            for seed, channel in enumerate(channels)
        ]
        assert gaps.min() > -SAME_RATE, f"{solver} reports a rate above the optimum"
        share, verdict = np.mean(gaps < SAME_RATE), ""
        if solver == "anytime":
            met = share >= TARGET_SHARE
            verdict = f"  target {TARGET_SHARE:.0%}: {'met' if met else 'MISSED'}"
        print(f"{solver:8} {100 * share:9.1f} {gaps.mean():9.4f} {gaps.max():10.4f}{verdict}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
