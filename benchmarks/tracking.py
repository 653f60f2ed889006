"""Tracking against sounding and holding, on a moving channel: python -m benchmarks.tracking

The product's own estimators run on simulated probes, with no boards between. Each probe's pattern is on the
air for its 10 ms, and counts. The solver has no time budget, so the shares do not depend on the machine.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import yardstick
from benchmarks.probing import SIM, SIXTEEN, TWO_BY_TWO
from controller.config.simulation import SimTable
from controller.estimation.sounding import Sounder
from controller.estimation.tracking import REFERENCE_EVERY, Tracker
from controller.estimation.training import switch_settings
from controller.grouping import Groups
from controller.loop.relays import keep_on_chains
from controller.model import Channel, Complex, Design, System, check_channel, even_precoders, sum_rate
from controller.probes import answer
from controller.solvers.designer import Designer
from controller.solvers.options import PddOptions
from drivers.base import State
from sim.channel import FadingChannel, gaussian

PROBE_S, PROBES_AN_INTERVAL = 0.01, 5
HOLDS_S = (0.1, 0.3, 1.0, 3.0)
REST_S = 1.0  # the least time between two soundings of a tracker: the default of csi.hold_ms
LEAD_IN_S = 2.0  # does not count, since the boards start with no design
GENIE_EVERY_S = 0.2


@dataclass(frozen=True)
class Case:
    name: str
    system: System
    groups: Groups
    table: SimTable
    seconds: float = 6.0
    channels: int = 1
    target: float | None = None  # per cent


class Link:
    """A simulated radio with a clock, which adds up the rate through whatever is on the boards."""

    def __init__(self, case: Case, seed: int, channel_at: Callable[[float], Channel] | None = None) -> None:
        self.case, self.t_s, self.relay_moves, self.soundings = case, 0.0, 0, 0
        self.at = channel_at or FadingChannel(case.system, case.table.model_copy(update={"seed": seed})).at
        self.designer = Designer(case.system, case.groups, "anytime", 0, PddOptions())
        self.precoders: Sequence[Complex] = even_precoders(case.system)
        self.rates: list[float] = []
        self.antennas: State | None = None
        self._rng, self._phase = np.random.default_rng([seed, 1]), 0.0

    @property
    def running(self) -> bool:
        return self.t_s < LEAD_IN_S + self.case.seconds

    def probe(self, pattern: tuple[State, State]) -> Complex:
        system, table, (codes, antennas) = self.case.system, self.case.table, pattern
        truth = self.at(self.t_s + PROBE_S / 2)
        if self.t_s >= LEAD_IN_S and self.running:
            self.rates.append(sum_rate(system, truth, codes, antennas, self.precoders))
            self.relay_moves += sum(np.not_equal(antennas, self.antennas or antennas))
        self.t_s, self.antennas = self.t_s + PROBE_S, antennas
        seen = truth.effective(system.states[list(codes)])[:, list(antennas)]
        self._phase += np.radians(table.phase_drift_deg) * self._rng.normal(1, 0.3)
        noise = np.sqrt(table.mean_gain(system.elements) / 10 ** (table.probe_snr_db / 10))
        seen = seen * np.exp(1j * self._phase) + noise * gaussian(self._rng, seen.shape)
        return seen if truth.wideband else seen[0]

    def design(self, arrays: dict[str, Complex], antennas: State | None = None) -> tuple[Design, Channel]:
        channel = check_channel(self.case.system, arrays)
        design = self.designer.design(channel, antennas=antennas)
        if self.antennas:
            kept = keep_on_chains(self.case.system, design.antennas.tolist(), self.antennas)
            design = replace(design, antennas=np.array(kept))
        self.precoders = design.precoders
        return design, channel

    def sound(self, reference_every: int | None) -> tuple[Design, Channel, float]:
        """The design, the estimate, and the fit's error."""
        system = self.case.system
        asked = Sounder(system, self.case.groups, reference_every).sound(
            switch_settings(system, self.antennas)
        )
        sounding = answer(asked, self.probe)
        self.soundings += 1
        return *self.design(sounding.arrays), sounding.fit_error

    def bounds(self) -> tuple[float, float]:
        """The mean rates of random designs, and of the solver on the true channel."""
        system, groups, rng = self.case.system, self.case.groups, np.random.default_rng(0)
        random, genie = [], []
        for t_s in LEAD_IN_S + np.arange(GENIE_EVERY_S / 2, self.case.seconds, GENIE_EVERY_S):
            truth = self.at(t_s)
            genie.append(self.designer.design(truth).sum_rate)
            for pattern in rng.integers(len(system.states), size=(8, groups.count)):
                antennas = system.random_antennas(rng)
                random.append(
                    sum_rate(system, truth, groups.codes(pattern), antennas, even_precoders(system))
                )
        return float(np.mean(random)), float(np.mean(genie))


def sound_and_hold(link: Link, hold_s: float) -> None:
    while link.running:
        design = link.sound(REFERENCE_EVERY if link.case.table.phase_drift_deg else None)[0]
        for _ in range(round(hold_s / PROBE_S)):
            link.probe((tuple(design.codes), tuple(design.antennas)))


def track(link: Link) -> tuple[Tracker, list[float]]:
    """Also returns the tracker's processor time for each probe."""
    tracker, rested_s, times_s = None, 0.0, []
    while not tracker or link.running:
        if not tracker or (tracker.lost and link.t_s >= rested_s):
            began_s, (design, channel, fit_error) = link.t_s, link.sound(REFERENCE_EVERY)
            case, rested_s = link.case, link.t_s + REST_S
            tracker = Tracker(
                case.system, case.groups, channel, design, fit_error, link.t_s - began_s, link.t_s
            )
        for _ in range(PROBES_AN_INTERVAL):
            t_s, started = link.t_s + PROBE_S / 2, time.thread_time()
            pattern = tracker.next_pattern(t_s)
            asked_s = time.thread_time() - started
            seen, started = link.probe(pattern), time.thread_time()
            tracker.tell(pattern[0], seen, t_s)
            times_s.append(asked_s + time.thread_time() - started)
        arrays = tracker.estimate(link.t_s + PROBES_AN_INTERVAL * PROBE_S / 2)
        design, channel = link.design(arrays, link.antennas)
        tracker.adopt(design, channel.noise_mw)
    return tracker, times_s


def two_by_two(doppler_hz: float, target: float | None = None, drift_deg: float = 0) -> Case:
    name = f"2 × 2 in 16 groups at {doppler_hz:g} Hz" + f", drifting {drift_deg:g}° a probe" * bool(drift_deg)
    table = SIM.model_copy(update={"doppler_hz": doppler_hz, "phase_drift_deg": drift_deg})
    return Case(name, TWO_BY_TWO, SIXTEEN, table, channels=8, target=target)


def papers_system() -> Case:
    system, table = yardstick.paper_system(32, 4), SimTable(doppler_hz=0.1, doppler_g_hz=0)
    return Case("the paper's system, with G still and H at 0.1 Hz", system, Groups(32), table, 8, 2, 70)


def compare(case: Case) -> bool:
    """Prints the shares of the gain, and returns whether tracking met its target."""
    seeds = range(case.channels)
    random, genie = np.mean([Link(case, seed).bounds() for seed in seeds], axis=0)

    def share(links: list[Link]) -> float:
        return float(100 * (np.mean([link.rates for link in links]) - random) / (genie - random))

    def moves(links: list[Link]) -> str:
        return f"{np.mean([link.relay_moves for link in links]) / case.seconds:.1f} relay moves a second"

    tracked = [Link(case, seed) for seed in seeds]
    trackers, times_s = zip(*map(track, tracked), strict=True)
    held = {hold_s: [Link(case, seed) for seed in seeds] for hold_s in HOLDS_S}
    for hold_s, links in held.items():
        for link in links:
            sound_and_hold(link, hold_s)
    best_s = max(held, key=lambda hold_s: share(held[hold_s]))
    doppler_hz, snr_db = np.median([(each.doppler_hz, each.snr_db) for each in trackers], axis=0)
    target = f" (target {case.target})" if case.target else ""
    print(f"{case.name}: random {random:.2f}, genie {genie:.2f} bit/s/Hz")
    print(
        f"  sound, then hold for {best_s:g} s: {share(held[best_s]):.1f}% of the gain; {moves(held[best_s])}"
    )
    print(f"  track: {share(tracked):.1f}%{target}; {moves(tracked)}")
    print(
        f"    it found {doppler_hz:.2f} Hz and {snr_db:.1f} dB, sounded "
        f"{np.mean([link.soundings for link in tracked]):.1f} times, and took "
        f"{1000 * np.mean(np.concatenate(times_s)):.2f} ms a probe",
        flush=True,
    )
    return share(tracked) >= (case.target or 0)


def main() -> int:
    cases = (two_by_two(0.1, 90), two_by_two(1, 75), two_by_two(0.1, drift_deg=10), papers_system())
    met = [compare(case) for case in cases]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
