"""Which settings a sweep visits, and the charts that its outcomes make."""

from __future__ import annotations

import itertools
import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.config import Config, parse_config
from controller.config.loading import with_values
from controller.errors import InputError, log
from controller.frames import Estimate
from controller.solvers import SOLVERS
from risctl.sweep.charts import Chart, in_order
from risctl.sweep.trials import LEFT_OUT, Outcome, Trial, solver_named

Frames = Callable[[], Iterator[Estimate]]  # each call reads them anew

PAPER = {
    "system": {"antennas": 16, "rf_chains": 6, "noise_dbm": -120},
    "users": [{"antennas": 3, "power_dbm": -5}] * 4,
    "ris": {"elements": 32, "bits": 4},
}
COMPARED = "solvers"  # the chart of a sweep that varies nothing
POWERS_DBM, BITS, CHAINS = (-15, -10, -5, 0, 5), (1, 2, 3, 4, 5, 6), (2, 4, 6, 8, 10)


@dataclass(frozen=True)
class Setting:
    """One config that a sweep visits, the solvers to run on it, and its place in a chart."""

    chart: str
    panel: str
    x: Any
    config: Config
    solvers: tuple[str, ...] = SOLVERS


@dataclass
class Plan:
    """A whole sweep: its settings, the channels to try each on, and the charts to draw."""

    settings: list[Setting]
    x_labels: dict[str, str]  # for each chart of rates
    channels: int
    frames: Frames | None = None  # else the channels are simulated
    timed: bool = False
    schedules: dict[str, Setting] = field(default_factory=dict)  # for the charts of PDD's convergence

    def trials(self) -> Iterator[Trial]:
        """Every trial, channel by channel, so that all settings have come equally far at an interruption."""
        work = [(each.config.tables(), each.solvers) for each in (*self.settings, *self.schedules.values())]
        frames = self.frames() if self.frames else itertools.repeat(None)
        for index, frame in zip(range(self.channels), frames, strict=False):
            arrays = {name: np.asarray(array) for name, array in frame.arrays.items()} if frame else None
            for tables, solvers in work:
                yield Trial(tables, solvers, index, arrays, self.timed, frame.noise_dbm if frame else None)

    def charts(self, outcomes: Mapping[str, Outcome]) -> list[Chart]:
        in_turn = [outcomes[trial.key()] for trial in self.trials()]
        settings = [*self.settings, *self.schedules.values()]
        found = [_usable(setting, in_turn[i :: len(settings)]) for i, setting in enumerate(settings)]
        charts = {
            name: Chart(name, label, in_time=bool(self.frames)) for name, label in self.x_labels.items()
        }
        for setting, own in zip(self.settings, found, strict=False):
            for series in in_order(
                str(solver_named(name)) for name in setting.solvers if name not in SOLVERS
            ):
                if rates := [outcome[series] for outcome in own if series in outcome]:
                    charts[setting.chart].add(setting.panel, series, setting.x, rates)
        convergence = _convergence(self.schedules, found[len(self.settings) :]) if self.schedules else []
        return [*convergence, *charts.values()]


def _usable(setting: Setting, outcomes: list[Outcome]) -> list[Outcome]:
    if causes := [outcome[LEFT_OUT] for outcome in outcomes if LEFT_OUT in outcome]:
        where = "" if setting.x == "" else f"at {setting.x}, "
        if len(causes) == len(outcomes):
            raise InputError(f"{where}every channel is left out: {causes[0]}")
        log.warning("%s%d of %d channels are left out: %s", where, len(causes), len(outcomes), causes[0])
    return [outcome for outcome in outcomes if LEFT_OUT not in outcome]


def changed(config: Config, values: Mapping[str, Any]) -> Config:
    """A config with some keys set anew. A key of `users` with no index is set for every user."""
    tables = config.tables()
    for key, value in values.items():
        each = (
            [f"users[{k}]{key[5:]}" for k in range(len(config.users))] if key.startswith("users.") else [key]
        )
        try:
            with_values(tables, dict.fromkeys(each, value))
        except (IndexError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"--vary: the config has no place for {key}. Name a key like ris.bits."
            ) from None
    return parse_config(tables, "--vary")


def paper_plan(realisations: int, seed: int) -> Plan:
    base = parse_config(PAPER | {"sim": {"seed": seed}, "loop": {"seed": seed}})

    def at(chart: str, panel: str, key: str, x: int, values: dict[str, int]) -> Setting:
        return Setting(chart, panel, x, changed(base, values | {key: x}))

    system = "N = 16, T = 6, M = 32, Q = 4"
    settings = [
        *(at("rate_vs_power", system, "users.power_dbm", power, {}) for power in POWERS_DBM),
        *(
            at("rate_vs_bits", f"M = {m}", "ris.bits", bits, {"ris.elements": m})
            for m in (16, 32)
            for bits in BITS
        ),
        *(
            at("rate_vs_chains", f"N = {n}", "system.rf_chains", chains, {"system.antennas": n})
            for n in (12, 16)
            for chains in CHAINS
        ),
    ]
    labels = {
        "rate_vs_power": "power of each user (dBm)",
        "rate_vs_bits": "bits Q",
        "rate_vs_chains": "RF chains T",
    }
    papers = changed(base, {"pdd.schedule": "paper", "pdd.ascent": False})
    schedules = {
        "the paper's schedule": Setting("", system, "the paper's schedule", papers, ("pdd",)),
        "our schedule": Setting("", system, "our schedule", base),
    }
    return Plan(settings, labels, realisations, schedules=schedules)


def own_plan(
    config: Config, vary: str | None, solvers: Sequence[str], channels: int, frames: Frames | None
) -> Plan:
    panel = "simulated channels" if frames is None else "channels from a file"
    if vary is None:
        return Plan([Setting(COMPARED, panel, "", config, tuple(solvers))], {COMPARED: ""}, channels, frames)
    key, _, listed = (part.strip() for part in vary.partition("="))
    if not re.fullmatch(r"[\w.\[\]]+", key := key.lower()) or not (values := _values(listed)):
        raise InputError(f"--vary is {vary!r}. Write a key and its values, like ris.bits=1,2,3.")
    name = "rate_vs_" + re.sub(r"\W+", "_", key).strip("_")
    settings = []
    for x, value in values.items():
        lab = changed(config, {key: value})
        if frames is not None and lab.build_system().shapes != config.build_system().shapes:
            raise InputError(f"--vary: {key} = {x} changes a size that the file fixes. Leave the file out.")
        chosen = (lab.loop.solver,) if key == "loop.solver" else tuple(solvers)
        settings.append(Setting(name, panel, x, lab, chosen))
    return Plan(settings, {name: key}, channels, frames, timed=key in ("loop.budget_ms", "loop.interval_ms"))


def _values(listed: str) -> dict[Any, Any]:
    """Each value once, by its place on the axis: numbers in rising order, and others as text."""
    try:
        values = tomllib.loads(f"values = [{listed}]")["values"]
    except tomllib.TOMLDecodeError:
        try:
            values = [float(word) for word in listed.split(",")]  # TOML has no .5
        except ValueError:
            values = [word.strip() for word in listed.split(",")]  # the shell has taken their quotes
    if all(type(value) in (int, float) for value in values):
        return {value: value for value in sorted(values)}
    return {value if isinstance(value, str) else json.dumps(value, default=str): value for value in values}


def _convergence(schedules: Mapping[str, Setting], found: Sequence[list[Outcome]]) -> list[Chart]:
    """A run that has ended keeps its last value."""
    charts = {
        "rate": Chart("pdd_convergence", "outer round"),
        "violation": Chart("pdd_violation", "outer round", "violation (geometric mean)", logarithmic=True),
    }
    for (series, setting), outcomes in zip(schedules.items(), found, strict=True):
        for key, chart in charts.items():
            traces = [outcome["trace"][key] for outcome in outcomes]
            for step in range(max(map(len, traces))):
                chart.add(
                    setting.panel, series, step + 1, np.array([t[min(step, len(t) - 1)] for t in traces])
                )
    return list(charts.values())
