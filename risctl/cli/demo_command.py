"""`demo`."""

from __future__ import annotations

import math
import tomllib
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

from controller.config import Config, parse_config, simulation
from controller.config.loading import override, with_values
from controller.daemon import open_daemon
from risctl.cli import options
from risctl.cli.loop_commands import template
from risctl.cli.watching import Extras, follow, watched
from sim.bench import emulate


class RadioMode(StrEnum):
    """What the simulated radio gives: the values of `--source`."""

    stream = "stream"
    sounding = "sounding"
    power = "power"


DEMO_S = 10
SEARCHES = {RadioMode.sounding: 4, RadioMode.power: 1}
ANY_PORTS = {"csi.connect": "tcp://127.0.0.1:*", "publish.bind": "tcp://127.0.0.1:*"}
# PDD needs far more time than the others to converge, so its demo has a slower channel.
FOR_PDD = {"loop.interval_ms": 250, "sim.doppler_hz": 0.1}
# Probing takes a second or so, which suits a small system on a channel that is nearly still.
PANEL = {
    "ris": {"elements": 256, "bits": 1, "shape": [16, 16], "group": [4, 4], "port": "sim"},
    "sim.direct_loss_db": 105,
}
FOR_SOURCE: dict[RadioMode, dict[str, Any]] = {
    RadioMode.stream: {"ris.shape": [4, 8]},
    RadioMode.sounding: PANEL
    | {
        "system": {"antennas": 4, "rf_chains": 2, "noise_dbm": -110},
        "users": [{"antennas": 1, "power_dbm": -5}] * 2,
        "sim.doppler_hz": 0.005,
    },
    RadioMode.power: {
        "ris": {"elements": 256, "bits": 1, "shape": [16, 16], "port": "sim"},
        "sim.channel": "room",
        "system": {"antennas": 1, "rf_chains": 1, "noise_dbm": -110},
        "users": [{"antennas": 1, "power_dbm": -5}],
        "switch": {"driver": "none"},
        "csi.drop_db": 1,
        "csi.hold_ms": 250,
        "sim.doppler_hz": 0.05,
    },
}


def demo(
    intervals: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many coherence intervals, or searches.",
            show_default=f"about {DEMO_S} s; with --web, until Ctrl-C",
        ),
    ] = None,
    source: Annotated[RadioMode, typer.Option(help="What the simulated radio can give.")] = RadioMode.stream,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
    faults: Annotated[
        bool, typer.Option("--faults", help="Damage bytes, and reboot and unplug boards.")
    ] = False,
    record: options.Record = None,
    web: options.Web = False,
    web_port: options.WebPort = None,
) -> None:
    """Run the whole loop on emulated boards and a simulated radio. Needs no config."""
    config = options.with_solver(
        _demo_config(source, solver, seed), solver, budget_ms, seed, source != RadioMode.power
    )
    if faults:
        config = override(config, {"sim.faults": simulation.DEMO_FAULTS})
    extras = Extras(record, web=options.web_address(web, web_port))
    short = SEARCHES.get(source) or round(DEMO_S * 1000 / config.loop.interval_ms)
    count = intervals or (None if extras.web else short)  # a page needs time to be opened and looked at
    with (
        watched(config, jsonl, count, solves=source != RadioMode.power, extras=extras) as (view, stop),
        emulate(config) as bench,
        bench.radio() as radio,
        open_daemon(override(bench.config, {"csi.connect": radio.endpoint}), view.journal, stop) as daemon,
    ):
        view.daemon, view.radio = daemon, radio

        def transmit() -> None:
            radio.run(stop, count)
            daemon.loop.wait_until_idle()

        assert daemon.broadcast.endpoint
        radio.listen_to(daemon.broadcast.endpoint)
        if source == RadioMode.stream:
            if daemon.start():
                follow(view, stop, daemon.threads.start("radio", transmit))
        else:
            daemon.threads.start("radio", partial(radio.run, stop))
            if searching := daemon.start(count or math.inf):
                follow(view, stop, searching)


def _demo_config(source: RadioMode, solver: str | None, seed: int | None) -> Config:
    values = ANY_PORTS | (FOR_PDD if solver == "pdd" else {}) | FOR_SOURCE[source]
    return parse_config(
        with_values(tomllib.loads(template()), values | {"csi.source": source.value, "sim.seed": seed})
    )
