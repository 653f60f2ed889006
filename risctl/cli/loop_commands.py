"""`init`, `run` and `sim`."""

from __future__ import annotations

import math
import os
from functools import partial
from pathlib import Path
from typing import Annotated

import tomli_w
import typer

from controller.bench.boards import check_boards
from controller.config import Config, load_config
from controller.config.loading import override
from controller.daemon import Daemon
from controller.errors import InputError, RunError, log
from controller.events.types import IN_FORCE
from controller.files.replacing import replacing
from controller.files.saving import CsiSaver
from risctl import session
from risctl.benches import Bench, template
from risctl.cli import options, signals
from risctl.cli.output import log_to_stderr, stdout
from risctl.cli.watching import Extras, follow, watched
from risctl.service import systemd
from sim.bench import emulate

BENCH_HEADING = "# Written by `risctl sim`. Its ports last as long as that process.\n"


def init(
    path: Annotated[Path, typer.Argument(help="Where to write it.")] = options.DEFAULT_CONFIG,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
    bench: Annotated[
        Bench,
        typer.Option(
            help="paper: a radio streams CSI of several users. link: one link and a power meter. "
            "vna: a VNA behind a switch."
        ),
    ] = Bench.paper,
) -> None:
    """Write a short config for a kind of bench. It runs on emulators as it is."""
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(template(bench))
    except FileExistsError:
        raise InputError(f"{path} exists. Name another file, or replace it with --force.") from None
    stdout.print(f"Wrote {path}. Try it on emulators: risctl demo -c {path}")
    stdout.print(f"For your bench, set its sizes and ports, then: risctl doctor -c {path}")


def run(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
    save_csi: Annotated[
        Path | None,
        typer.Option(
            help="Save the CSI, such as a sounding's estimates, as .h5 for `replay`.", show_default=False
        ),
    ] = None,
    record: options.Record = None,
    web: options.Web = False,
    web_port: options.WebPort = None,
    metrics: options.Metrics = None,
    once: Annotated[bool, typer.Option("--once", help="End after one search or sounding.")] = False,
    log_json: Annotated[
        bool, typer.Option("--log-json", help="Write the log as one JSON object a line.")
    ] = False,
) -> None:
    """Serve CSI from the radio, or search through a meter, until Ctrl-C: the daemon."""
    log_to_stderr(log_json)
    config = load_config(config_path)
    solves, streams = config.csi.source != "power", config.csi.source == "stream"
    config = options.with_solver(config, solver, budget_ms, seed, solves)
    if not solves:
        options.warn_if_given(
            "in a search by power, which has no CSI; --record keeps its readings", save_csi=save_csi
        )
    if streams:
        options.warn_if_given('with csi.source = "stream", which has no search to end after', once=once)
        if config.meters:
            log.warning(
                'the meters are not used, since csi.source is "stream". Set it to "power" or "sounding".'
            )
    check_boards(config)
    if config.sim.ports:
        log.info(
            "%s names ports of `risctl sim`. Start that first; if it restarts, restart this.", config_path
        )
    savers = [CsiSaver(save_csi)] if save_csi and solves else []
    extras = Extras(record, metrics, options.web_address(web, web_port))
    with (
        watched(config, jsonl, None, savers, solves, extras) as (view, stop),
        session.daemon_on_boards(config, view.journal, stop, publish=True) as daemon,
    ):
        view.daemon = daemon
        daemon.threads.start("watchdog", partial(_feed_watchdog, daemon))
        if source := daemon.start(1 if once else math.inf):
            origin = (
                f"readings from {', '.join(config.named_meters())}"
                if config.meters and not streams
                else f"CSI at {config.csi.endpoint}"
            )
            view.journal.note("ready", f"ready: {origin}, records at {daemon.broadcast.endpoint}")
            follow(view, stop, source)
        ended_by_itself = not stop.is_set()
    if ended_by_itself and not any(view.journal.counts()[status] for status in IN_FORCE):
        raise RunError("the one search or sounding put no design on the boards. The log above says why.")


def _feed_watchdog(daemon: Daemon) -> None:
    """Readiness comes before the wait for the boards: a missing one is no reason to restart the service."""
    systemd.notify("READY=1")
    period_s = min(1.0, int(os.environ.get("WATCHDOG_USEC", 10**7)) / 4e6)
    while not daemon.stop.wait(period_s):
        away = [board.name for board in daemon.boards.all if not board.online.is_set()]
        status = (
            f"waiting for {', '.join(away)}"
            if away
            else "CSI is stale"
            if daemon.staleness.stale
            else "serving"
        )
        if not daemon.stuck():
            systemd.notify("WATCHDOG=1", f"STATUS={status}")
    systemd.notify("STOPPING=1")


def sim(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    write_config: Annotated[
        Path, typer.Option(help="Where to write the config that names the emulated ports, for `run`.")
    ] = Path("bench.toml"),
    intervals: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many frames.", show_default=False)
    ] = None,
) -> None:
    """Run emulated boards and a simulated radio as a process of their own."""
    config = load_config(config_path)
    check_boards(config, need_ports=False)
    if write_config.exists() and write_config.samefile(config_path):
        raise InputError(f"--write-config would replace {config_path} itself. Name another file.")
    if config.csi.format != "risctl":
        raise InputError(
            f"the simulated radio cannot send csi.format = {config.csi.format!r}. Take that key out."
        )
    if config.security:
        raise InputError("the simulated radio has no keys. Take the [security] table out.")
    stop = signals.stop_event()
    if config.meters and config.csi.source != "stream":
        options.warn_if_given("with [[meters]], which send no frames", intervals=intervals)
        with emulate(config, everything=True) as bench:
            _write_whole(write_config, bench.config)
            log.info("ready: emulated boards and meters. In another terminal: risctl run -c %s", write_config)
            session.wait(stop, None, lambda: None)
        return
    with emulate(config, everything=True) as bench, bench.radio() as radio:
        radio.listen_to(config.publish.bind)
        _write_whole(
            write_config, override(bench.config, {} if config.csi.bind else {"csi.connect": radio.endpoint})
        )
        log.info("ready: emulated boards and radio. In another terminal: risctl run -c %s", write_config)
        radio.run(stop, intervals)
    mean = "nothing" if radio.delivered_mean is None else f"a mean of {radio.delivered_mean:.2f} bit/s/Hz"
    stdout.print(f"The simulated radio sent {radio.sent} messages, and the emulated boards delivered {mean}.")


def _write_whole(path: Path, config: Config) -> None:
    """By a rename, so that a script that waits for the file never reads half of it."""
    if (
        path.exists()
        and path.stat().st_size
        and not path.read_bytes().startswith(BENCH_HEADING.encode()[:-1])
    ):
        backup = path.with_name(path.name + ".bak")
        if backup.exists():
            raise InputError(
                f"{path} was not written by `risctl sim`. Name another file with --write-config."
            )
        path.replace(backup)
        log.warning("%s was not written by `risctl sim`, so it is kept as %s", path, backup)
    with replacing(path) as draft:
        draft.write_text(BENCH_HEADING + tomli_w.dumps(config.tables()), encoding="utf-8")
