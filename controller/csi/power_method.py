"""`source = "power"`: search, hold the best pattern, and search again when its score has fallen."""

from __future__ import annotations

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from controller.bench.bench import Bench
from controller.bench.prober import Prober
from controller.config import Config
from controller.csi.probing import Progress
from controller.errors import InputError
from controller.estimation.training import switch_settings
from controller.events.course import score_name
from controller.events.journal import Journal
from controller.events.types import Reading, Record, SearchReport, milliseconds
from controller.files.patterns import read_codebook
from controller.model import Indices
from controller.probes import answer
from controller.search import antennas as choosing
from controller.search.baselines import search_codebook, search_group_by_group
from controller.search.codebook import steered_codebook
from controller.search.conduct import Ask, Found, conduct, requests_for_a_check
from controller.search.history import History, Search
from controller.search.hold import Hold
from controller.search.meter_check import Check, Readings
from controller.search.model_search import ModelSearch
from controller.search.surface import Surface
from drivers.base import State


class PowerMethod:
    """Finds a pattern from readings of power alone, by the config's search and goal."""

    def __init__(self, config: Config, bench: Bench, journal: Journal) -> None:
        self._table, self._system, self._groups = config.csi, config.build_system(), config.groups()
        self._goal, self._bench, self._journal = config.goal, bench, journal
        self._surface = Surface(self._groups.count, self._groups.shape, self._system.states)
        self._shape = config.ris.shape
        self._rng = np.random.default_rng(config.loop.seed)
        self._codebook = self._load_codebook()
        # Each antenna sees another channel, so each remembers its own.
        self._models = defaultdict[State, ModelSearch](lambda: ModelSearch(self._surface, self._rng))
        self._seqs = itertools.count()
        self._hold: Hold | None = None
        settings = len(switch_settings(self._system, None))
        self._chooses = self._table.search_antennas and settings > 1
        self.rest_s = config.switch.min_hold_ms / 1000 if self._chooses else 0.0
        self._rested_at = 0.0  # on time.monotonic
        least = choosing.fewest_readings(settings)
        if self._chooses and self._codebook is None and self._table.probes < least:
            raise InputError(
                f"csi.search_antennas has {settings} settings of the switch to try. "
                f"Raise csi.probes from {self._table.probes} to at least {least}."
            )
        if settings > 1 and not self._chooses:
            journal.note(
                "power",
                "a search by power moves only the surface. To choose the antennas, set "
                "csi.search_antennas = true, or use `risctl set --antennas` before the run.",
            )

    @property
    def hold_s(self) -> float:
        return 0.0 if self._hold and self._hold.low_readings else self._table.hold_ms / 1000

    def plan(self) -> Progress:
        if self._codebook is None:
            return Progress("search", self._table.probes)
        return Progress("search", len(self._codebook) + 2, open_ended=True)

    def find(self, prober: Prober) -> Record:
        bench, started, before = self._bench, time.perf_counter(), prober.requests
        requests = self._table.probes if self._codebook is None else math.inf
        until = before + requests
        antennas, check, readings = self._prepare(prober, until)

        def read(ask: Ask) -> Reading:
            return prober.measure(self._codes(ask.pattern), antennas, ask.reason, most=ask.most)

        search, meter = self._search(antennas), check.report if check else None
        steps = conduct(search, self._goal, prober.freshness, meter, readings, until - prober.requests)
        found = answer(steps, read)
        report = _report(found, prober.requests - before)
        self._hold = Hold(report.score_db, self._table.drop_db, has_null=bool(self._goal.weak))
        solve_ms, codes = milliseconds(time.perf_counter() - started), self._codes(found.pattern)
        record = Record(
            next(self._seqs), "solved", self._table.search, solve_ms, codes, antennas, search=report
        )
        record = bench.publish(bench.apply(record))
        self._journal.note("power", f"search {record.seq}: {self._describe(report, antennas)}")
        return record

    def still_good(self, prober: Prober) -> bool:
        record, hold = self._bench.latest, self._hold
        assert record and hold
        # After a reading that fails, the count starts anew.
        low_readings, hold.low_readings = hold.low_readings, 0
        reading = prober.measure(record.codes, record.antennas, "hold", in_place=True)
        hold.low_readings, score_db = low_readings, self._goal.score_db(reading.power_db)
        if fallen := hold.has_fallen(score_db):
            fall = f"the {score_name(self._goal)} fell from {hold.score_db:.1f} to {score_db:.1f} dB"
            self._journal.note("power", f"{fall}; searching again")
        return not fallen

    def _prepare(self, prober: Prober, until: float) -> tuple[State, Check | None, Readings]:
        """Check the meter, and choose the antennas. Also returns the readings of random patterns on those.

        The search ends when the prober's count of requests reaches `until`.
        """

        def checked(antennas: State) -> Check | None:
            enough = requests_for_a_check(until - prober.requests)
            return prober.check(antennas, enough) if enough else None

        settings = self._settings()
        # Every search has its own check: the transmitter may have gone off since the last.
        antennas, check = settings[0], checked(settings[0])
        readings = check.readings if check else []
        if len(settings) > 1:
            antennas, own = self._choose(prober, settings)
            readings = readings + own if antennas == settings[0] else own
        if antennas != settings[0] and check and check.report.sees_surface != "yes":
            # The first port may have no antenna, and then it told nothing of the meter.
            if again := checked(antennas):
                check, readings = again, again.readings
            elif check.report.sees_surface == "no":
                check = None
        if check and not self._bench.latest:
            self._journal.note("check", f"meter check: {check.report}")
        return antennas, check, readings

    def _settings(self) -> list[State]:
        """Those of the switch that this search may use, with the one that is held first."""
        held = self._bench.selection()
        settings = switch_settings(self._system, self._bench.boards.held().antennas)
        if held:
            settings = [held, *(setting for setting in settings if setting != held)]
        return settings if self._chooses and time.monotonic() >= self._rested_at else settings[:1]

    def _choose(self, prober: Prober, settings: list[State]) -> tuple[State, Readings]:
        def read(asked: tuple[Indices, State]) -> Reading:
            pattern, antennas = asked
            most = prober.freshness.least_cost + prober.freshness.repeats
            return prober.measure(self._groups.codes(pattern), antennas, "antennas", most=most)

        allowed = int(choosing.SHARE * self._table.probes / prober.freshness.cost)
        steps = choosing.choose_setting(self._system, settings, self._surface, self._goal, allowed, self._rng)
        chosen = answer(steps, read)
        self._rested_at = time.monotonic() + self.rest_s
        return chosen

    def _search(self, antennas: State) -> Callable[[History], Search]:
        if self._codebook is not None:
            return partial(search_codebook, self._codebook)
        if self._table.search == "model":
            return self._models[antennas]
        return partial(search_group_by_group, self._surface)

    def _describe(self, report: SearchReport, antennas: State) -> str:
        goal = self._goal
        roles = dict.fromkeys(goal.strong, "strong") | dict.fromkeys(goal.weak, "weak")
        text = f"{report.score_db:.1f} dB"
        if roles != {0: "strong"}:
            each = [f"{role} receiver {n} at {report.powers_db[n]:.1f} dB" for n, role in roles.items()]
            text = f"a score of {text} ({', '.join(each)})"
        if self._chooses:
            text += f" on antennas {list(antennas)}"
        text += f" after {report.probes} readings"
        if report.gain_db is not None:
            verdict = "better" if report.gain_db >= 0 else "worse"
            text += f", {abs(report.gain_db):.1f} dB {verdict} than random patterns"
        return text

    def _codes(self, pattern: Indices) -> State:
        """A codebook has a code for each element, and every other pattern one for each group."""
        return self._groups.codes(pattern) if len(pattern) == self._groups.count else tuple(pattern.tolist())

    def _load_codebook(self) -> Indices | None:
        table, groups, states = self._table, self._groups, self._system.states
        if table.steering:
            return steered_codebook(groups, states, table.steering, table.probes - 1)[:, groups.of_element]
        if table.codebook is None:
            return None
        codebook = read_codebook(Path(table.codebook), groups, len(states), self._shape)
        if len(codebook) > table.probes:
            raise InputError(
                f"csi.codebook has {len(codebook)} patterns. Raise csi.probes from {table.probes} to that."
            )
        return codebook


def _report(found: Found, probes: int) -> SearchReport:
    powers_db, history = list(found.seen.power_db), found.history
    score_db, random_db = float(history.goal.score_db(powers_db)), history.random_score_db()
    gain_db = None if random_db is None else score_db - random_db
    return SearchReport(powers_db[0], probes, powers_db, score_db, gain_db, history.held_out_db())
