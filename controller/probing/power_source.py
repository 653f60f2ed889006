"""`source = "power"`: search, hold the best pattern, and search again when its power has fallen."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.loop.applier import Update
from controller.loop.control import Loop, Progress
from controller.loop.designer import milliseconds
from controller.model import Indices
from controller.probing.borrowing import held_selection
from controller.probing.codebook import read_codebook, steered_codebook
from controller.probing.power_search import search_by_model, search_codebook, search_group_by_group
from controller.probing.prober import PAUSE_S, AbandonedError, Prober
from controller.probing.training import switch_settings
from drivers.base import State

LOW_READINGS = 2  # in a row, so that one noisy reading starts no search


class PowerSource:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._table = loop.config.csi
        self._groups = loop.config.groups()
        self._rng = np.random.default_rng(loop.config.loop.seed)
        self._readings = self._table.probes - 1  # the last is for the pattern that was chosen
        self._codebook = self._load_codebook()
        self._seqs = itertools.count()
        self._level_db = -math.inf
        self._prober = Prober(loop, self._ask, "power")

    def run(self, times: float = math.inf) -> None:
        if len(switch_settings(self._loop.system, None)) > 1:
            self._loop.journal.note(
                "power",
                "a search by power moves only the surface. To choose the antennas, "
                "use `risctl set --antennas` before the run.",
            )
        self._prober.repeat(self._search, self._hold, times)

    def _ask(self, antennas: State) -> float:
        return self._prober.radio.power_db(antennas)

    def _load_codebook(self) -> Indices | None:
        table, states = self._table, self._loop.system.states
        if table.steering:
            return steered_codebook(self._groups, states, table.steering, self._readings)[
                :, self._groups.of_element
            ]
        if table.codebook is None:
            return None
        codebook = read_codebook(Path(table.codebook), self._groups, len(states))
        if len(codebook) > table.probes:
            raise InputError(
                f"csi.codebook has {len(codebook)} patterns. Raise csi.probes from {table.probes} to that."
            )
        return codebook

    def _search(self) -> None:
        loop, started, readings = self._loop, time.perf_counter(), []
        # Comparing selections would cost a search for each, and wear the relays.
        antennas = held_selection(loop) or switch_settings(loop.system, loop.bench.antennas)[0]

        def read(codes: State) -> float:
            readings.append(self._prober.measure(codes, antennas))
            return readings[-1]

        planned = self._readings if self._codebook is None else len(self._codebook)
        loop.progress = Progress("search", min(planned + 1, self._table.probes))
        codes = self._choose(read)
        self._level_db = read(codes) if planned < self._table.probes else max(readings)
        record = {
            "v": 1,
            "seq": next(self._seqs),
            "solver": self._table.search,
            "codes": list(codes),
            "antennas": list(antennas),
            "power_db": self._level_db,
            "probes": len(readings),
            "solve_ms": milliseconds(time.perf_counter() - started),
        }
        loop.applier.send(Update.of(record))
        news = f"search {record['seq']}: {self._level_db:.1f} dB after {len(readings)} readings"
        loop.journal.note("power", f"{news}; the first was {readings[0]:.1f} dB")

    def _choose(self, read: Callable[[State], float]) -> State:
        if self._codebook is not None:
            return tuple(search_codebook(lambda row: read(tuple(row.tolist())), self._codebook).tolist())
        groups, states = self._groups, self._loop.system.states

        def read_groups(pattern: Indices) -> float:
            return read(groups.codes(pattern))

        if self._table.search == "model":
            return groups.codes(search_by_model(read_groups, groups.count, states, self._readings, self._rng))
        return groups.codes(search_group_by_group(read_groups, groups.count, states, self._readings))

    def _hold(self) -> None:
        loop, update, low = self._loop, self._loop.applier.latest, 0
        assert update
        while not loop.stopping.wait(0 if low else self._table.hold_ms / 1000):
            try:
                with loop.borrow():
                    level_db = self._prober.measure(update.codes, update.antennas, in_place=True)
            except AbandonedError:
                low = 0
                loop.stopping.wait(PAUSE_S)
                continue
            low = low + 1 if level_db < self._level_db - self._table.drop_db else 0
            if low == LOW_READINGS:
                fall = f"the power fell from {self._level_db:.1f} to {level_db:.1f} dB"
                loop.journal.note("power", f"{fall}; searching again")
                return
