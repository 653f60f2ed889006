"""What really gets through: the true channel, seen through what the boards have latched."""

from __future__ import annotations

import bisect
import itertools
import time
from collections import deque

import numpy as np

from controller.config.plan import BoardPlan, surface_codes
from controller.model import Complex, System, effective_rate, even_precoders
from drivers.base import UNCONNECTED
from sim.boards import EmulatedBoard
from sim.channel import FadingChannel

SAMPLES_PER_WINDOW = 4


class Air:
    """Times are on time.monotonic."""

    def __init__(
        self,
        system: System,
        channel: FadingChannel,
        panels: list[tuple[BoardPlan, EmulatedBoard]],
        switch: EmulatedBoard | None,
    ) -> None:
        self._system = system
        self._channel = channel
        self._panels = panels
        self._switch = switch
        self._born = time.monotonic()
        self._precoders = deque([(-np.inf, even_precoders(system))], maxlen=256)

    def estimate(self) -> dict[str, Complex]:
        return self._channel.estimate(time.monotonic() - self._born)

    def use_precoders(self, precoders: tuple[Complex, ...]) -> None:
        self._precoders.append((time.monotonic(), precoders))

    def seen_by_chains(self, t: float) -> Complex:
        """(T, U) the effective channel. A chain on no antenna sees nothing."""
        codes = surface_codes([(plan, board.state_at(t)) for plan, board in self._panels])
        coefficients = self._system.states[list(codes)]
        antennas = np.array(self._switch.state_at(t) if self._switch else range(self._system.rf_chains))
        rows = self._channel.at(t - self._born).effective(coefficients)[0, antennas]
        return rows * (antennas != UNCONNECTED)[:, None]

    def rate_at(self, t: float) -> float:
        newest = max(0, bisect.bisect_right(self._precoders, t, key=lambda change: change[0]) - 1)
        return effective_rate(self.seen_by_chains(t)[None], self._precoders[newest][1], self._system.noise_mw)

    def mean_rate(self, start: float, end: float) -> float:
        """The average over time, with a new piece wherever a board or the precoders changed."""
        edges = set(np.linspace(start, end, SAMPLES_PER_WINDOW + 1))
        edges.update(t for t, _ in self._precoders if start < t < end)
        for board in filter(None, (self._switch, *(board for _, board in self._panels))):
            edges.update(board.changes_between(start, end))
        pieces = itertools.pairwise(sorted(edges))
        return float(sum((b - a) * self.rate_at((a + b) / 2) for a, b in pieces) / (end - start))
