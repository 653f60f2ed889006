"""Which settings a sweep visits, and the charts that its outcomes make."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.config import Config, parse_config
from controller.config.loading import with_values
from controller.errors import InputError
from controller.files import Frames
from controller.loop.journal import log
from controller.solvers import SOLVERS
from risctl.sweep.charts import STYLES, Chart
from risctl.sweep.trials import Outcome, Trial

PAPER = {
    "system": {"antennas": 16, "rf_chains": 6, "noise_dbm": -120},
    "users": [{"antennas": 3, "power_dbm": -5}] * 4,
    "ris": {"elements": 32, "bits": 4},
}
POWERS_DBM, BITS, CHAINS = (-15, -10, -5, 0, 5), (1, 2, 3, 4, 5, 6), (2, 4, 6, 8, 10)


@dataclass(frozen=True)
class Setting:
    chart: str
    panel: str
    x: Any
    config: Config
    solvers: tuple[str, ...] = SOLVERS


@dataclass
class Plan:
    settings: list[Setting]
    x_labels: dict[str, str]  # for each chart of rates
    channels: Sequence[int]
    frames: Frames | None = None
    timed: bool = False
    schedules: dict[str, Setting] = field(default_factory=dict)  # for the charts of PDD's convergence

    def trials(self) -> Iterator[Trial]:
        for setting in (*self.settings, *self.schedules.values()):
            yield from self._trials_of(setting)

    def charts(self, outcomes: Mapping[str, Outcome]) -> list[Chart]:
        def of(setting: Setting) -> list[Outcome]:
            return [outcomes[trial.key()] for trial in self._trials_of(setting)]

        charts = {name: Chart(name, label) for name, label in self.x_labels.items()}
        for setting in self.settings:
            found = of(setting)
            if rejected := [outcome["rejected"] for outcome in found if "rejected" in outcome]:
                if len(rejected) == len(found):
                    raise InputError(f"at {setting.x}, every channel is rejected: {rejected[0]}")
                log.warning("at %s, %d channel(s) are left out: %s", setting.x, len(rejected), rejected[0])
            for series in STYLES:
                if rates := [outcome[series] for outcome in found if series in outcome]:
                    charts[setting.chart].add(setting.panel, series, setting.x, rates)
        return [*(_convergence(self.schedules, of) if self.schedules else ()), *charts.values()]

    def _trials_of(self, setting: Setting) -> Iterator[Trial]:
        tables = setting.config.tables()
        for index in self.channels:
            yield Trial(
                tables, setting.solvers, index, self.frames[index] if self.frames else None, self.timed
            )


def changed(config: Config, values: Mapping[str, Any]) -> Config:
    """A key of `users` with no index sets it for every user."""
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
    base = parse_config(PAPER | {"sim": {"seed": seed}})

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
        "the paper's schedule": Setting("", system, None, papers, ("pdd",)),
        "our schedule": Setting("", system, None, base),
    }
    return Plan(settings, labels, range(realisations), schedules=schedules)


def own_plan(
    config: Config, vary: str, solvers: Sequence[str], channels: Sequence[int], frames: Frames | None
) -> Plan:
    key, _, listed = (part.strip() for part in vary.partition("="))
    if not re.fullmatch(r"[\w.\[\]]+", key) or not listed:
        raise InputError(f"--vary is {vary!r}. Write a key and its values, like ris.bits=1,2,3.")
    try:
        values = tomllib.loads(f"values = [{listed}]")["values"]
    except tomllib.TOMLDecodeError:  # words, whose quotes the shell has taken
        values = [word.strip() for word in listed.split(",")]
    numeric = all(type(value) in (int, float) for value in values)
    name = "rate_vs_" + re.sub(r"\W+", "_", key).strip("_")
    settings = []
    for value in values:
        lab = changed(config, {key: value})
        if frames and lab.build_system().shapes != config.build_system().shapes:
            raise InputError(
                f"--vary: {key} = {value} changes a size that the file fixes. Leave the file out."
            )
        chosen = (lab.loop.solver,) if key == "loop.solver" else tuple(solvers)
        settings.append(Setting(name, "", value if numeric else str(value), lab, chosen))
    return Plan(settings, {name: key}, channels, frames, timed=key in ("loop.budget_ms", "loop.interval_ms"))


def _convergence(schedules: Mapping[str, Setting], of: Callable[[Setting], list[Outcome]]) -> list[Chart]:
    """A run that has ended keeps its last value."""
    charts = {
        "rate": Chart("pdd_convergence", "outer round"),
        "violation": Chart("pdd_violation", "outer round", "violation (geometric mean)", logarithmic=True),
    }
    for series, setting in schedules.items():
        outcomes = of(setting)
        for key, chart in charts.items():
            traces = [outcome["trace"][key] for outcome in outcomes]
            for step in range(max(map(len, traces))):
                chart.add(
                    setting.panel, series, step + 1, np.array([t[min(step, len(t) - 1)] for t in traces])
                )
    return list(charts.values())
