"""The search by power beside what labs write themselves: python -m benchmarks.search [first seed]

The product's own searches run on simulated readings, with no boards between. Every request to the meter
counts, those of the checks too.
"""

from __future__ import annotations

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from benchmarks import figures
from controller.config.csi import SteeringTable
from controller.config.goal import Goal
from controller.config.simulation import SimTable
from controller.grouping import Groups
from controller.model import Complex, Indices, System, User, ideal_states
from controller.search.baselines import search_codebook, search_group_by_group
from controller.search.codebook import steered_codebook
from controller.search.conduct import search_function
from controller.search.history import History, Search
from controller.search.meter_check import FlatError
from controller.search.model_search import ModelSearch
from controller.search.surface import Surface
from drivers.meters.base import Measurement
from sim.channel import FadingChannel, gaussian
from sim.flaws import FlawedMeter
from sim.room import Room

ROOMS = 50
FIRST_SEED = int(sys.argv[1]) if __name__ == "__main__" and sys.argv[1:] else 0
STATES = ideal_states(1)
READINGS = (32, 64, 128, 256, 1024)
KINDS = {"K = 10": 10.0, "K = 3": 3.0, "independent elements": None}
TARGETS_DB = {
    "K = 10": {64: 1.4, 128: 0.7, 1024: 0.2},
    "K = 3": {64: 2.2, 128: 1.4, 1024: 0.3},
    "independent elements": {128: 7.0, 1024: 1.0},
}
LOST_DB = 6.0  # under the best pattern: the beam is lost
WIRE_MS = 1000 * (68 + 4) * 10 / 115200  # an OpenSourceRIS's command and its reply
BEAM, NULL, CONTRAST = Goal(), Goal(weak=(0,)), Goal(strong=(0,), weak=(1,), floor_db=-30)
FLAWS: dict[str, tuple[dict[str, float], float | None]] = {  # with the target in dB
    "sound": ({}, 0.2),
    "one late": ({"lag": 1}, 0.3),
    "30% repeat": ({"repeats": 0.3}, 0.3),
    "1 dB steps": ({"step_db": 1}, None),
    "one late, 30% repeat": ({"lag": 1, "repeats": 0.3}, None),
    "two late": ({"lag": 2}, None),
}


@dataclass(frozen=True)
class Link:
    """The true paths to each receiver. Random patterns give a mean power of 1 through the surface."""

    groups: Groups
    direct: Complex  # (receivers,)
    paths: Complex  # (receivers, groups)

    @classmethod
    def drawn(
        cls, k: float | None, seed: int, receivers: int = 1, shape: tuple[int, int] = (16, 16), block: int = 1
    ) -> Link:
        """A room with this Rician factor; with None, independent Rayleigh elements."""
        elements = shape[0] * shape[1]
        system = System(receivers, receivers, elements, (User(1, 1, 1.0),), 1.0, STATES)
        table = SimTable(seed=seed, path_loss_db=10 * math.log10(elements), direct_loss_db=0)
        room = table.model_copy(update={"channel": "room", "rician_k_db": 10 * math.log10(k or 1)})
        groups = Groups(elements, shape, (block, block))
        truth = groups.channel((Room(system, shape, room) if k else FadingChannel(system, table)).at(0))
        return cls(groups, truth.D[0, :, 0], truth.C[0, :, :, 0].T)

    def sums(self, pattern: Indices) -> Complex:
        return self.direct + self.paths @ STATES[pattern]

    def powers_db(self, pattern: Indices) -> np.ndarray:
        return 20 * np.log10(np.abs(self.sums(pattern)))

    def best_db(self) -> float:
        """Of receiver 0. It is exact, from a sweep of the sum's direction."""
        edges = np.sort(np.angle(np.r_[self.paths[0], -self.paths[0]] * 1j))
        directions = np.exp(-1j * (edges + np.r_[edges[1:], edges[0] + 2 * np.pi]) / 2)
        sums = self.direct[0] + np.sign(np.outer(directions, self.paths[0]).real) @ self.paths[0]
        return 20 * math.log10(np.abs(sums).max())

    def best_beside_a_null_db(self, floor: float) -> float:
        """A bound on receiver 0 while receiver 1 has at most this amplitude: the Lagrangian dual."""

        def bound(price: np.ndarray, turn: complex) -> float:
            weights = np.array([turn, complex(*price)])
            return (
                (weights @ self.direct).real
                + np.abs((weights @ self.paths).real).sum()
                + floor * math.hypot(*price)
            )

        turns = np.exp(2j * np.pi * np.arange(36) / 36)
        return 20 * math.log10(
            max(scipy.optimize.minimize(bound, [0.1, 0.1], (turn,), "Nelder-Mead").fun for turn in turns)
        )

    def meter(
        self, rng: np.random.Generator, noise_db: float, phase: bool = False
    ) -> Callable[[Indices], Measurement]:
        def read(pattern: Indices) -> Measurement:
            sums = self.sums(pattern) + 10 ** (noise_db / 20) * gaussian(rng, self.direct.shape)
            seen = Measurement.of_channel((sums * 10 ** (rng.normal(0, 0.15, sums.shape) / 20))[:, None])
            return seen if phase else seen._replace(channel=None)

        return read


def _beams(link: Link, surface: Surface, rng: np.random.Generator, history: History) -> Search:
    panel = SteeringTable(frequency_ghz=5.5, pitch_mm=(20, 13))
    return search_codebook(steered_codebook(link.groups, STATES, panel, history.left()), history)


SEARCHES: dict[str, Callable[[Link, Surface, np.random.Generator, History], Search]] = {
    "risctl": lambda link, surface, rng, history: ModelSearch(surface, rng)(history),
    "each element in turn": lambda link, surface, rng, history: search_group_by_group(surface, history),
    "steered codebook": _beams,
}


def found(
    link: Link,
    readings: int,
    seed: int,
    goal: Goal = BEAM,
    method: str = "risctl",
    meter: Any = None,
    phase: bool = False,
) -> Indices:
    """A search that is abandoned gives a random pattern."""
    rng, surface = np.random.default_rng([seed, 2]), Surface(link.groups.count, link.groups.shape, STATES)
    meter = meter or link.meter(rng, -45 if goal.weak else -25, phase)
    try:
        return search_function(
            partial(SEARCHES[method], link, surface, rng), goal, meter, surface, readings, rng
        ).pattern
    except FlatError:
        return surface.random(rng)


def seeds(count: int = ROOMS) -> range:
    return range(FIRST_SEED, FIRST_SEED + count)


def losses_db(k: float | None, readings: int, **how: Any) -> np.ndarray:
    links = {seed: Link.drawn(k, seed) for seed in seeds()}
    return np.array(
        [
            link.best_db() - link.powers_db(found(link, readings, seed, **how))[0]
            for seed, link in links.items()
        ]
    )


def beams() -> bool:
    met = True
    figure, panels = figures.panels(list(KINDS), "readings", "dB under the best pattern")
    for panel, (kind, k) in zip(panels, KINDS.items(), strict=True):
        print(f"{kind}: mean dB under the best pattern after {READINGS} readings, {ROOMS} rooms")
        for method in SEARCHES:
            losses = np.array([losses_db(k, readings, method=method) for readings in READINGS])
            means = losses.mean(axis=1)
            print(f"  {method:22}", *(f"{mean:6.2f}" for mean in means), flush=True)
            figures.draw(panel, method, READINGS, means)
            if method == "risctl":
                print(
                    f"  {'  90th percentile':22}",
                    *(f"{each:6.2f}" for each in np.percentile(losses, 90, axis=1)),
                )
                print(f"  {'  worst':22}", *(f"{each:6.2f}" for each in losses.max(axis=1)))
                print(f"  {'  target':22}", *(f"{TARGETS_DB[kind].get(n, ''):>6}" for n in READINGS))
                met &= all(means[READINGS.index(n)] <= target for n, target in TARGETS_DB[kind].items())
                met &= bool(np.all(np.diff(means) <= 0)) and (not k or losses[1:].max() < LOST_DB)
        print(f"  risctl with phase, 64 readings: {losses_db(k, 64, phase=True).mean():.2f}")
        panel.set_xticks(READINGS)
        panel.set_ylim(0, 20)
    figures.save(figure, figures.FOLDER / "power_search.png")
    return met


def nulls() -> bool:
    met = True
    for method in list(SEARCHES)[:2]:
        depths, losses = [], []
        for seed in seeds():
            link = Link.drawn(10, seed)
            depths.append(link.powers_db(found(link, 128, seed, NULL, method))[0])
            link = Link.drawn(10, seed, receivers=2)
            score_db = CONTRAST.score_db(link.powers_db(found(link, 256, seed, CONTRAST, method)))
            losses.append(link.best_beside_a_null_db(10 ** (-30 / 20)) + 30 - score_db)
        print(f"{method}: median and 90th percentile")
        print(
            "  a null in 128 readings: {:.1f} and {:.1f} dB (target -35)".format(
                *np.percentile(depths, [50, 90])
            )
        )
        print(
            "  a beam beside a null in 256: {:.2f} and {:.2f} dB under the best (target 3)".format(
                *np.percentile(losses, [50, 90])
            )
        )
        met &= method != "risctl" or (np.median(depths) <= -35 and np.median(losses) <= 3)
    return met


def flawed_meters() -> bool:
    print(f"16 independent groups, 128 requests, 0.5 dB of error, {2 * ROOMS} channels: dB under the best")
    met = True
    for name, (flaws, target_db) in FLAWS.items():
        losses = []
        for seed in seeds(2 * ROOMS):
            link = Link.drawn(None, seed, block=4)
            meter = FlawedMeter(
                lambda pattern, link=link: link.powers_db(pattern)[0],
                np.random.default_rng([seed, 3]),
                **flaws,
            )
            losses.append(link.best_db() - link.powers_db(found(link, 128, seed, meter=meter))[0])
            assert meter.requests <= 128
        met &= np.mean(losses) <= (target_db or math.inf)
        print(f"  {name:24}{np.mean(losses):5.2f}", f"(target {target_db})" if target_db else "")
    return met


def cost() -> bool:
    met = True
    for shape, readings, rooms in (
        ((16, 16), 64, 20),
        ((16, 16), 128, 20),
        ((16, 16), 256, 20),
        ((40, 64), 256, 8),
    ):
        links = {seed: Link.drawn(10, seed, shape=shape) for seed in seeds(rooms)}
        started = time.perf_counter()
        patterns = {seed: found(link, readings, seed) for seed, link in links.items()}
        each_ms = 1000 * (time.perf_counter() - started) / rooms / readings
        tracemalloc.start()
        found(links[FIRST_SEED], readings, FIRST_SEED)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        loss_db = np.mean(
            [link.best_db() - link.powers_db(patterns[seed])[0] for seed, link in links.items()]
        )
        print(
            f"{shape[0] * shape[1]} elements, {readings} readings: {each_ms:.2f} ms a reading, "
            f"{each_ms / WIRE_MS:.2f} of a panel's wire time; {peak_mb:.0f} MB; {loss_db:.2f} dB under"
        )
        met &= shape != (16, 16) or each_ms <= WIRE_MS / 2
    return met


def main() -> int:
    return 0 if all([cost(), flawed_meters(), nulls(), beams()]) else 1


if __name__ == "__main__":
    sys.exit(main())
