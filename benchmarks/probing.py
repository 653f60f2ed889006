"""Sounding against exhaustive search on the true channel: python -m benchmarks.probing

The product's own estimator runs on simulated measurements, with no boards between.
The solver has no time budget, so that the figures do not depend on the machine or its load.
"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

from benchmarks import figures, yardstick
from controller.config.simulation import SimTable
from controller.estimation.sounding import Sounder, Sounding
from controller.estimation.training import switch_settings
from controller.grouping import Groups
from controller.model import Channel, Complex, Design, System, User, check_channel, ideal_states, sum_rate
from controller.probes import answer
from controller.solvers import solve
from controller.solvers.designer import Designer
from controller.solvers.options import PddOptions
from sim.channel import FadingChannel, gaussian

CHANNELS = 50
SIM = SimTable(direct_loss_db=105)
LINK = System(1, 1, 256, (User(1, 1, 0.3),), 1e-11, ideal_states(1))
TWO_BY_TWO = replace(LINK, antennas=2, rf_chains=2, users=LINK.users * 2)
SIXTEEN = Groups(256, (16, 16), (4, 4))
SNRS_DB = (0, 10, 20, 30, 40)


def channel_of(system: System, seed: int, table: SimTable = SIM) -> Channel:
    return FadingChannel(system, table.model_copy(update={"seed": seed})).at(0)


def sound(
    system: System, groups: Groups, truth: Channel, gain: float, snr_db: float, seed: int
) -> tuple[Sounding, int]:
    rng, probes = np.random.default_rng([seed, 1]), []

    def measure(pattern: tuple[tuple[int, ...], tuple[int, ...]]) -> Complex:
        codes, antennas = pattern
        probes.append(codes)
        seen = truth.effective(system.states[list(codes)])[0, list(antennas)]
        return seen + np.sqrt(gain / 10 ** (snr_db / 10)) * gaussian(rng, seen.shape)

    sounding = answer(Sounder(system, groups).sound(switch_settings(system, None)), measure)
    return sounding, len(probes) + 1  # and the check


def design_for(system: System, groups: Groups, sounding: Sounding) -> Design:
    return Designer(system, groups, "anytime", 0, PddOptions()).design(check_channel(system, sounding.arrays))


def true_rate(system: System, truth: Channel, design: Design) -> float:
    return sum_rate(system, truth, design.codes, design.antennas, design.precoders)


def sounding_on_the_panel() -> bool:
    signs = 1 - 2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1)
    rows = []
    for seed in range(CHANNELS):
        truth = channel_of(TWO_BY_TWO, seed)
        every = (truth.D[0] + np.tensordot(signs, SIXTEEN.channel(truth).C[0], 1)) * np.sqrt(
            0.3 / LINK.noise_mw
        )
        rates = np.log2(np.linalg.det(np.eye(2) + every @ every.conj().swapaxes(1, 2)).real)
        sounding, probes = sound(TWO_BY_TWO, SIXTEEN, truth, SIM.mean_gain(256), 20, seed)
        rows.append(
            (
                rates.mean(),
                true_rate(TWO_BY_TWO, truth, design_for(TWO_BY_TWO, SIXTEEN, sounding)),
                rates.max(),
            )
        )
    random, ours, best = np.mean(rows, axis=0)
    share = 100 * (ours - random) / (best - random)
    print(f"Sounding, 2 × 2, 20 dB: random {random:.2f}, ours {ours:.2f}, optimum {best:.2f} bit/s/Hz")
    print(f"  {share:.1f}% of the gain (target 95) in {probes} probes (target 36 at most)")
    return share >= 95 and probes <= 36


def estimation_errors_db() -> tuple[list[float], list[float]]:
    """Of the groups' cascade, over its power: measured, and the least-squares bound."""
    measured, bound, power = [], [], 16 * 10 ** (-SIM.path_loss_db / 10)
    for snr_db in SNRS_DB:
        errors = []
        for seed in range(CHANNELS):
            truth = channel_of(TWO_BY_TWO, seed)
            estimate = check_channel(
                TWO_BY_TWO, sound(TWO_BY_TWO, SIXTEEN, truth, SIM.mean_gain(256), snr_db, seed)[0].arrays
            )
            errors.append(np.mean(np.abs(SIXTEEN.channel(estimate).C - SIXTEEN.channel(truth).C) ** 2))
        measured.append(10 * np.log10(np.mean(errors) / power))
        bound.append(
            10 * np.log10(Sounder(TWO_BY_TWO, SIXTEEN).error_gain()[1:].mean() * SIM.mean_gain(256) / power)
            - snr_db
        )
    return measured, bound


def sounding_the_papers_system() -> None:
    system, groups, table = yardstick.paper_system(32, 4), Groups(32), SimTable()
    rates = []
    for seed in range(CHANNELS):
        truth = channel_of(system, seed, table)
        soundings = [sound(system, groups, truth, table.mean_gain(32), snr_db, seed) for snr_db in (10, 20)]
        designs = [design_for(system, groups, sounding) for sounding, _ in soundings]
        rates.append([true_rate(system, truth, d) for d in (*designs, solve(system, truth, "anytime"))])
    low, high, perfect = np.mean(rates, axis=0)
    print(
        f"The paper's system in {soundings[0][1]} probes: {low:.2f} at 10 dB, {high:.2f} at 20 dB, "
        f"perfect CSI {perfect:.2f}"
    )


def plot(errors: tuple[list[float], list[float]]) -> None:
    figure, (panel,) = figures.panels(
        ["Sounding 16 groups"], "SNR of a probe (dB)", "error of the cascade (dB)"
    )
    panel.set_xscale("linear")
    panel.plot(SNRS_DB, errors[1], color="black", label="least-squares bound")
    panel.plot(SNRS_DB, errors[0], "o", color="#D55E00", label="measured")
    figures.save(figure, figures.FOLDER / "sounding_error.png")


def main() -> int:
    met = sounding_on_the_panel()
    errors = estimation_errors_db()
    print(f"Error in dB at SNRs {SNRS_DB}: {np.round(errors[0], 1)}; bound {np.round(errors[1], 1)}")
    sounding_the_papers_system()
    plot(errors)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
