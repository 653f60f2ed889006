"""Relays wear, so move as few as possible, and only when it pays."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from controller.config.boards import SwitchTable
from controller.model import Design, System
from drivers.base import State

Solve = Callable[..., Design]  # Designer.design for one channel: it takes a deadline, and `antennas` to keep
STAYING_SHARE = 0.4  # of the budget, where staying and moving are compared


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


class RelayPolicy:
    """Keeps antennas on their chains, and applies the switch's `min_gain` and `min_hold_ms`."""

    def __init__(self, system: System, table: SwitchTable) -> None:
        self._system = system
        self._min_gain = table.min_gain
        self._min_hold_s = table.min_hold_ms / 1000
        self._planned: State | None = None
        self._planned_move = -math.inf
        if system.banks:
            importlib.import_module("scipy.optimize")  # slow, so neither for every run nor at the first frame

    def design(self, solve: Solve, held: State | None, moved: float, deadline: float) -> Design:
        """`held` is None while it is unknown, or an earlier design is still on its way to the switch.

        `moved` is when a design last moved a relay. Both times are on time.perf_counter.
        """
        if not self._system.can_select(held):
            held = self._planned or held
        design = self._choose(solve, held, max(moved, self._planned_move), deadline)
        if held:
            design = replace(
                design, antennas=np.array(keep_on_chains(self._system, design.antennas.tolist(), held))
            )
        self._planned = tuple(design.antennas.tolist())
        if self._planned != held:
            self._planned_move = time.perf_counter()
        return design

    def _choose(self, solve: Solve, held: State | None, moved: float, deadline: float) -> Design:
        if held is None or not (self._min_gain or self._min_hold_s) or not self._system.can_select(held):
            return solve(deadline)
        if (now := time.perf_counter()) - moved < self._min_hold_s:
            return solve(deadline, antennas=held)
        if not self._min_gain:
            return solve(deadline)
        staying, moving = solve(now + STAYING_SHARE * (deadline - now), antennas=held), solve(deadline)
        least_gain = 0.0 if set(moving.antennas.tolist()) == set(held) else self._min_gain
        return moving if moving.sum_rate > staying.sum_rate + least_gain else staying
