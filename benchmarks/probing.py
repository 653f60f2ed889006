"""Sounding and search by power against exhaustive search on the true channel: python -m benchmarks.probing

The product's own estimators and searches run on simulated measurements, with no boards between.
The solver has no time budget, so that the figures do not depend on the machine or its load.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks import figures, yardstick
from controller.config.csi import SteeringTable
from controller.config.simulation import SimTable
from controller.estimation.sounding import Sounder, Sounding
from controller.estimation.training import switch_settings
from controller.grouping import Groups
from controller.model import Channel, Complex, Design, System, User, check_channel, ideal_states, sum_rate
from controller.probes import answer
from controller.search.codebook import steered_codebook
from controller.search.power_search import search_by_model, search_codebook, search_group_by_group
from controller.solvers import solve
from controller.solvers.designer import Designer
from controller.solvers.options import PddOptions
from sim.channel import FadingChannel, gaussian

CHANNELS = 50
SIM = SimTable(direct_loss_db=105)
LINK = System(1, 1, 256, (User(1, 1, 0.3),), 1e-11, ideal_states(1))
TWO_BY_TWO = replace(LINK, antennas=2, rf_chains=2, users=LINK.users * 2)
SIXTEEN, SIXTY_FOUR = Groups(256, (16, 16), (4, 4)), Groups(256, (16, 16), (2, 2))
PANEL = SteeringTable(frequency_ghz=5.5, pitch_mm=(20, 13))
READINGS = (16, 32, 64, 96, 128, 192, 256)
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


def shortfall_db(groups: Groups, search: Callable, readings: int) -> float:
    """The mean distance under the optimum. For one link that is exact from a sweep of the sum's direction."""
    gaps = []
    for seed in range(CHANNELS):
        truth, rng = groups.channel(channel_of(LINK, seed)), np.random.default_rng([seed, 2])
        direct, paths = truth.D[0, 0, 0], truth.C[0, :, 0, 0]
        edges = np.sort(np.angle(np.r_[paths, -paths] * 1j))
        directions = np.exp(-1j * (edges + np.r_[edges[1:], edges[0] + 2 * np.pi]) / 2)
        best = np.abs(direct + np.sign(np.outer(directions, paths).real) @ paths).max()

        def level(pattern: np.ndarray, direct: complex = direct, paths: Complex = paths) -> float:
            return 20 * np.log10(abs(direct + LINK.states[pattern] @ paths))

        # One reading is left for the chosen pattern, as in the daemon.
        chosen = answer(
            search(groups, readings - 1, rng), lambda pattern, rng=rng: level(pattern) + rng.normal(0, 0.5)
        )
        gaps.append(20 * np.log10(best) - level(chosen))
    return float(np.mean(gaps))


SEARCHES = {
    "model": lambda groups, n, rng: search_by_model(groups.count, LINK.states, n, rng),
    "groupwise": lambda groups, n, rng: search_group_by_group(groups.count, LINK.states, n),
    "codebook": lambda groups, n, rng: search_codebook(steered_codebook(groups, LINK.states, PANEL, n)),
}


def plot(errors: tuple[list[float], list[float]], curves: dict[int, dict[str, list[float]]]) -> None:
    figure, (panel,) = figures.panels(
        ["Sounding 16 groups"], "SNR of a probe (dB)", "error of the cascade (dB)"
    )
    panel.set_xscale("linear")
    panel.plot(SNRS_DB, errors[1], color="black", label="least-squares bound")
    panel.plot(SNRS_DB, errors[0], "o", color="#D55E00", label="measured")
    figures.save(figure, figures.FOLDER / "sounding_error.png")
    figure, axes = figures.panels([f"{count} groups" for count in curves], "readings", "dB under the optimum")
    for panel, searches in zip(axes, curves.values(), strict=True):
        panel.set_xticks([16, 32, 64, 128, 256])
        for name, curve in searches.items():
            figures.draw(panel, name, READINGS, curve)
    figures.save(figure, figures.FOLDER / "power_search.png")


def main() -> int:
    met = sounding_on_the_panel()
    errors = estimation_errors_db()
    print(f"Error in dB at SNRs {SNRS_DB}: {np.round(errors[0], 1)}; bound {np.round(errors[1], 1)}")
    sounding_the_papers_system()
    curves = {}
    for groups in (SIXTEEN, SIXTY_FOUR):
        print(f"By power, {groups.count} groups, σ = 0.5 dB: dB under the optimum after {READINGS} readings")
        curves[groups.count] = {
            name: [shortfall_db(groups, f, n) for n in READINGS] for name, f in SEARCHES.items()
        }
        for name, curve in curves[groups.count].items():
            print(f"  {name:10}", *(f"{gap:6.2f}" for gap in curve))
    gap = curves[16]["model"][READINGS.index(128)]
    print(f"16 groups, 128 readings: {gap:.2f} dB (target 0.2 at most)")
    plot(errors, curves)
    return 0 if met and gap <= 0.2 else 1


if __name__ == "__main__":
    sys.exit(main())
