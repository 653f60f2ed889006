"""`demo`."""

from __future__ import annotations

import math
import threading
import time
import tomllib
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.bench.boards import check_boards
from controller.config import Config, load_config, parse_config, simulation
from controller.config.loading import override, with_values
from controller.daemon import open_daemon
from controller.events.types import OUTCOMES
from risctl.benches import template
from risctl.cli import options
from risctl.cli.view import View
from risctl.cli.watching import Extras, follow, watched
from sim.air import suited_table
from sim.bench import EmulatedBench, emulate


class RadioMode(StrEnum):
    """What the simulated radio gives: the values of `--source`."""

    stream = "stream"
    sounding = "sounding"
    power = "power"


DEMO_S, SOUNDINGS = 10, 4
LAST_FRAME_S = 5.0  # for a frame that is still on its way when the radio has finished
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
        "csi.track": True,
        "sim.doppler_hz": 0.02,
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
    context: typer.Context,
    intervals: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many coherence intervals, or searches.",
            show_default=f"about {DEMO_S} s; with --web, until Ctrl-C",
        ),
    ] = None,
    source: Annotated[RadioMode, typer.Option(help="What the simulated radio can give.")] = RadioMode.stream,
    config_path: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", help="Your config. Every device in it is emulated.", show_default=False
        ),
    ] = None,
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
    if config_path:
        config = _emulable(load_config(config_path), source if options.is_given(context, "source") else None)
    else:
        config = _demo_config(source, solver)
    solves = config.csi.source != "power"
    config = options.with_solver(config, solver, budget_ms, None, solves)
    config = override(config, {"sim.seed": seed, "loop.seed": seed})  # which always has an effect here
    if faults:
        config = override(config, {"sim.faults": simulation.DEMO_FAULTS})
    extras = Extras(record, web=options.web_address(web, web_port))
    count = intervals or (None if extras.web else _short(config))  # a page needs time to be looked at
    if not solves and (intervals or 1) > 1 and not suited_table(config).doppler_hz:
        options.warn_if_given(
            "in a still room, where one search holds. Set sim.doppler_hz", intervals=intervals
        )
        count = 1
    with (
        watched(config, jsonl, count, solves=solves, extras=extras) as (view, stop),
        emulate(config, everything=True) as bench,
    ):
        (_serve_by_meters if config.meters else _serve_by_radio)(bench, view, stop, count)


def _serve_by_meters(bench: EmulatedBench, view: View, stop: threading.Event, count: int | None) -> None:
    with open_daemon(bench.config, view.journal, stop) as daemon:
        view.daemon = daemon
        if searching := daemon.start(count or math.inf):
            follow(view, stop, searching)


def _serve_by_radio(bench: EmulatedBench, view: View, stop: threading.Event, count: int | None) -> None:
    """A radio that streams sends `count` frames. One that is probed answers until `count` searches end."""
    with (
        bench.radio() as radio,
        open_daemon(override(bench.config, {"csi.connect": radio.endpoint}), view.journal, stop) as daemon,
    ):
        view.radio, view.daemon = radio, daemon
        assert daemon.broadcast.endpoint
        radio.listen_to(daemon.broadcast.endpoint)

        def transmit() -> None:
            radio.run(stop, count)
            daemon.stream.expects_more = False
            until = time.monotonic() + LAST_FRAME_S
            while sum(view.journal.counts()[outcome] for outcome in OUTCOMES) < radio.sent:
                if stop.wait(0.005) or time.monotonic() > until:
                    break
            daemon.loop.wait_until_idle()

        if bench.config.csi.source == "stream":
            work = daemon.start() and daemon.threads.start("radio", transmit)
        else:
            daemon.threads.start("radio", partial(radio.run, stop))
            work = daemon.start(count or math.inf)
        if work:
            follow(view, stop, work)


def _short(config: Config) -> int:
    """How many intervals, soundings or searches make a short demo."""
    if config.csi.source == "stream" or config.csi.track:
        return max(1, round(DEMO_S * 1000 / config.loop.interval_ms))
    return 1 if config.csi.source == "power" or config.meters else SOUNDINGS


def _emulable(config: Config, source: RadioMode | None) -> Config:
    """A user's config, without what would reach a real radio or socket. `emulate` replaces its ports."""
    tables = {name: table for name, table in config.tables().items() if name not in ("security", "control")}
    tables["csi"] = csi = config.csi.keys_for(source.value if source else config.csi.source)
    csi.pop("bind", None)
    if csi["source"] == "stream" or any(meter.driver == "zeromq" for meter in config.meters):
        tables.pop("meters", None)  # the simulated radio answers
    config = parse_config(with_values(tables, ANY_PORTS))
    check_boards(config, need_ports=False)
    return config


def _demo_config(source: RadioMode, solver: str | None) -> Config:
    values = ANY_PORTS | (FOR_PDD if solver == "pdd" else {}) | FOR_SOURCE[source]
    return parse_config(with_values(tomllib.loads(template()), values | {"csi.source": source.value}))
