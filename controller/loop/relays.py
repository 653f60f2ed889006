"""Relays wear, so move as few as possible, and only when it pays."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from controller.config.boards import SwitchTable
from controller.model import Design, System
from drivers.base import State

# Designs for a system, in a share of the budget that is left.
Solve = Callable[[System, float], Design]


def keep_on_chains(system: System, antennas: list[int], held: State) -> list[int]:
    """The same antennas, with as many as possible on the chain that they are on. The rate is the same."""
    if system.banks is None:
        newcomers = (antenna for antenna in antennas if antenna not in held)
        return [
            a if a in antennas and a not in held[:chain] else next(newcomers) for chain, a in enumerate(held)
        ]
    moves = [
        [(antenna != on_chain) if antenna in bank else math.inf for antenna in antennas]
        for on_chain, bank in zip(held, system.banks, strict=True)
    ]
    return [antennas[index] for index in scipy.optimize.linear_sum_assignment(moves)[1]]


@lru_cache(maxsize=8)
def _pinned(system: System, antennas: State) -> System:
    return replace(system, banks=tuple((antenna,) for antenna in antennas))


class RelayPolicy:
    def __init__(self, system: System, table: SwitchTable) -> None:
        self._system = system
        self._min_gain = table.min_gain
        self._min_hold_s = table.min_hold_ms / 1000
        self._planned: State | None = None
        self._moved_at = -math.inf
        if system.banks:
            importlib.import_module("scipy.optimize")  # slow, so neither for every run nor at the first frame

    def design(self, solve: Solve, held: State | None) -> Design:
        """`held` is None while it is unknown, or an earlier design is still on its way to the switch."""
        if not self._system.can_select(held):
            held = self._planned or held
        design = self._choose(solve, held)
        if held:
            design = replace(
                design, antennas=np.array(keep_on_chains(self._system, design.antennas.tolist(), held))
            )
        self._planned = tuple(design.antennas.tolist())
        if self._planned != held:
            self.note_move()
        return design

    def note_move(self) -> None:
        self._moved_at = time.monotonic()

    def _choose(self, solve: Solve, held: State | None) -> Design:
        if held is None or not (self._min_gain or self._min_hold_s) or not self._system.can_select(held):
            return solve(self._system, 1.0)
        if time.monotonic() - self._moved_at < self._min_hold_s:
            return solve(_pinned(self._system, held), 1.0)
        if not self._min_gain:
            return solve(self._system, 1.0)
        staying, moving = solve(_pinned(self._system, held), 0.4), solve(self._system, 1.0)
        least_gain = 0.0 if set(moving.antennas.tolist()) == set(held) else self._min_gain
        return moving if moving.sum_rate > staying.sum_rate + least_gain else staying
