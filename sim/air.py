"""What really gets through: the true channel, seen through what the boards have latched."""

from __future__ import annotations

import bisect
import itertools
import math
import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from controller.config import Config
from controller.config.plan import BoardPlan, surface_codes
from controller.config.simulation import SimTable
from controller.model import Complex, effective_rate, even_precoders
from drivers.base import UNCONNECTED
from sim.boards import EmulatedBoard
from sim.channel import FadingChannel
from sim.meters.base import Signal
from sim.room import Room

SAMPLES_PER_WINDOW = 4


def suited_table(config: Config) -> SimTable:
    """`[sim]`, with what it leaves open set to suit the bench."""
    table, suited = config.sim, dict[str, Any]()
    if config.meters:  # readings are slow, so the room is still
        suited["doppler_hz"] = 0
        if config.ris.shape:
            suited["channel"] = "room"
    given = table.model_dump(include=table.model_fields_set)
    if (suited | given).get("channel") == "room":
        suited |= {"probe_snr_db": 48 if config.goal.weak else 28, "power_error_db": 0.15}
    return table.model_copy(update={key: value for key, value in suited.items() if key not in given})


class Air:
    """The channel between the emulated radios, through the emulated boards. Times are on time.monotonic."""

    def __init__(
        self, config: Config, panels: list[tuple[BoardPlan, EmulatedBoard]], switch: EmulatedBoard | None
    ) -> None:
        system = self._system = config.build_system()
        self.table = table = suited_table(config)
        # Receivers beyond the chains have antennas of their own, which follow the base station's.
        self._extra = max(len(config.meters), config.goal.receivers, system.rf_chains) - system.rf_chains
        wider = replace(system, antennas=system.antennas + self._extra)
        shape = config.ris.shape or (1, system.elements)
        self._channel = Room(wider, shape, table) if table.channel == "room" else FadingChannel(wider, table)
        #: The RMS amplitude of a probe's noise.
        self.noise = math.sqrt(table.mean_gain(system.elements) / 10 ** (table.probe_snr_db / 10))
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
        return self.seen_by_receivers(t)[: self._system.rf_chains]

    def signal(self, receiver: int) -> Signal:
        """What a meter gets from the first user antenna. The first meters are on the chains."""
        error_db = self.table.power_error_db if self.table.channel == "room" else 0.0
        seed = 1000 * self.table.seed + receiver
        return Signal(lambda t: complex(self.seen_by_receivers(t)[receiver, 0]), self.noise, error_db, seed)

    def seen_by_receivers(self, t: float) -> Complex:
        system = self._system
        codes = surface_codes([(plan, board.state_at(t)) for plan, board in self._panels])
        chains = self._switch.state_at(t) if self._switch else range(system.rf_chains)
        antennas = np.array([*chains, *range(system.antennas, system.antennas + self._extra)])
        rows = self._channel.at(t - self._born).effective(system.states[list(codes)])[0, antennas]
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
