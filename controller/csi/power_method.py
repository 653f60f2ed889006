"""`source = "power"`: search, hold the best pattern, and search again when its power has fallen."""

from __future__ import annotations

import itertools
import math
import time
from pathlib import Path

import numpy as np

from controller.bench.bench import Bench
from controller.config import Config
from controller.csi.probing import Measure, Progress
from controller.errors import InputError
from controller.estimation.training import switch_settings
from controller.events.journal import Journal
from controller.events.types import Record, SearchReport, milliseconds
from controller.model import Indices
from controller.probes import answer
from controller.search.codebook import read_codebook, steered_codebook
from controller.search.power_search import Search, search_by_model, search_codebook, search_group_by_group
from drivers.base import State

LOW_READINGS = 2  # in a row, so that one noisy reading starts no search


class PowerMethod:
    """Finds a pattern from readings of power alone, by the config's search."""

    def __init__(self, config: Config, bench: Bench, journal: Journal) -> None:
        self._table, self._system, self._groups = config.csi, config.build_system(), config.groups()
        self._bench, self._journal = bench, journal
        self._rng = np.random.default_rng(config.loop.seed)
        self._codebook = self._load_codebook()
        self._seqs = itertools.count()
        self._level_db = -math.inf
        self._low_readings = 0
        if len(switch_settings(self._system, None)) > 1:
            journal.note(
                "power",
                "a search by power moves only the surface. To choose the antennas, "
                "use `risctl set --antennas` before the run.",
            )

    @property
    def hold_s(self) -> float:
        return 0.0 if self._low_readings else self._table.hold_ms / 1000

    def plan(self) -> Progress:
        most = self._table.probes
        return Progress("search", most if self._codebook is None else min(len(self._codebook) + 1, most))

    def find(self, measure: Measure) -> Record:
        bench, started, levels = self._bench, time.perf_counter(), []
        # Comparing selections would cost a search for each, and wear the relays.
        antennas = bench.selection() or switch_settings(self._system, bench.boards.held().antennas)[0]

        def read(pattern: Indices) -> float:
            levels.append(measure(self._codes(pattern), antennas, "power").power_db[0])
            return levels[-1]

        pattern = answer(self._search(), read)
        self._level_db = read(pattern) if len(levels) < self._table.probes else max(levels)
        self._low_readings = 0
        record = Record(
            next(self._seqs),
            "solved",
            self._table.search,
            milliseconds(time.perf_counter() - started),
            self._codes(pattern),
            antennas,
            search=SearchReport(self._level_db, len(levels)),
        )
        record = bench.publish(bench.apply(record))
        news = f"search {record.seq}: {self._level_db:.1f} dB after {len(levels)} readings"
        self._journal.note("power", f"{news}; the first was {levels[0]:.1f} dB")
        return record

    def still_good(self, measure: Measure) -> bool:
        record, low, self._low_readings = self._bench.latest, self._low_readings, 0
        assert record
        level_db = measure(record.codes, record.antennas, "hold", in_place=True).power_db[0]
        if level_db < self._level_db - self._table.drop_db:
            self._low_readings = low + 1
        if self._low_readings == LOW_READINGS:
            fall = f"the power fell from {self._level_db:.1f} to {level_db:.1f} dB"
            self._journal.note("power", f"{fall}; searching again")
        return self._low_readings < LOW_READINGS

    def _search(self) -> Search:
        groups, states = self._groups.count, self._system.states
        readings = self._table.probes - 1  # the last is for the pattern that was chosen
        if self._codebook is not None:
            return search_codebook(self._codebook)
        if self._table.search == "model":
            return search_by_model(groups, states, readings, self._rng)
        return search_group_by_group(groups, states, readings)

    def _codes(self, pattern: Indices) -> State:
        """A codebook has a code for each element, and the other searches one for each group."""
        return self._groups.codes(pattern) if self._codebook is None else tuple(pattern.tolist())

    def _load_codebook(self) -> Indices | None:
        table, groups, states = self._table, self._groups, self._system.states
        if table.steering:
            return steered_codebook(groups, states, table.steering, table.probes - 1)[:, groups.of_element]
        if table.codebook is None:
            return None
        codebook = read_codebook(Path(table.codebook), groups, len(states))
        if len(codebook) > table.probes:
            raise InputError(
                f"csi.codebook has {len(codebook)} patterns. Raise csi.probes from {table.probes} to that."
            )
        return codebook
