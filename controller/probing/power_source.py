"""`source = "power"`: search, hold the best pattern, and search again when its power has fallen."""

from __future__ import annotations

import itertools
import math
import time
from functools import partial
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.loop.applier import Update
from controller.loop.control import Loop, Progress
from controller.loop.designer import milliseconds
from controller.model import Indices
from controller.probing.codebook import read_codebook, steered_codebook
from controller.probing.power_search import search_by_model, search_codebook, search_group_by_group
from controller.probing.prober import Prober
from controller.probing.radio import ProbeError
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
        self._prober = Prober(loop)

    def run(self, times: float = math.inf) -> None:
        self._prober.repeat(self._search, self._hold, self._prober.radio.power_db, times)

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
        loop, groups, started = self._loop, self._groups, time.perf_counter()
        # One number cannot tell antennas apart without wearing the relays, so the selection stays.
        antennas = loop.bench.antennas
        if antennas is None or not loop.system.can_select(antennas):
            antennas = switch_settings(loop.system, antennas)[0]
        ask, readings = partial(self._prober.radio.power_db, antennas), []

        def read(codes: State) -> float:
            readings.append(self._prober.measure(codes, antennas, ask, "power"))
            return readings[-1]

        loop.progress = Progress("search", self._readings if self._codebook is None else len(self._codebook))
        if self._codebook is not None:
            codes = tuple(search_codebook(lambda row: read(tuple(row.tolist())), self._codebook).tolist())
        else:
            sizes = (
                lambda pattern: read(groups.codes(pattern)),
                groups.count,
                loop.system.states,
                self._readings,
            )
            by_model = self._table.search == "model"
            codes = groups.codes(
                search_by_model(*sizes, self._rng) if by_model else search_group_by_group(*sizes)
            )
        self._level_db = read(codes) if len(readings) < self._table.probes else max(readings)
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

    def _hold(self) -> None:
        loop, update, low = self._loop, self._loop.applier.latest, 0
        assert update
        while low < LOW_READINGS and not loop.stopping.wait(0 if low else self._table.hold_ms / 1000):
            try:
                with loop.borrow():
                    ask = partial(self._prober.radio.power_db, update.antennas)
                    level_db = self._prober.while_held(update.codes, update.antennas, ask)
            except ProbeError as error:
                self._prober.report(error)
                low = 0
                loop.stopping.wait(0.1)
            else:
                low = low + 1 if level_db < self._level_db - self._table.drop_db else 0
        if low:
            loop.journal.note(
                "power", f"the power fell from {self._level_db:.1f} to {level_db:.1f} dB; searching again"
            )
