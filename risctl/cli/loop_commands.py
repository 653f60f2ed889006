"""`demo`, `init`, `run` and `sim`."""

from __future__ import annotations

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import tomli_w
import typer

from controller.config import Config, load_config, parse_config
from controller.config.loading import override
from controller.errors import InputError
from controller.loop.assembly import check_boards, open_loop
from controller.loop.journal import log
from risctl import session
from risctl.cli import options, signals
from risctl.cli.output import stdout
from risctl.cli.watching import follow, watched
from sim.bench import emulate

ANY_PORT = "tcp://127.0.0.1:*"
BENCH_HEADING = "# Written by `risctl sim`. Its ports last as long as that process.\n"
# PDD needs far more time than the others to converge, so its demo has a slower channel.
PDD_DEMO = {"loop.interval_ms": 250, "sim.doppler_hz": 0.1}
DEMO_S = 10


def template() -> str:
    return files("risctl").joinpath("lab.toml").read_text(encoding="utf-8")


def demo(
    intervals: Annotated[
        int | None,
        typer.Option(min=1, help="How many coherence intervals.", show_default=f"{DEMO_S} s worth"),
    ] = None,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
) -> None:
    """Run the whole loop on emulated boards and simulated CSI. Needs no config."""
    config = parse_config(tomllib.loads(template()))
    config = override(config, {"csi.connect": ANY_PORT, "publish.bind": ANY_PORT, "sim.seed": seed})
    config = options.with_solver(
        override(config, PDD_DEMO if solver == "pdd" else {}), solver, budget_ms, seed
    )
    count = intervals or round(DEMO_S * 1000 / config.loop.interval_ms)
    with (
        watched(config, jsonl, count) as (view, stop),
        emulate(config) as bench,
        bench.radio() as radio,
        open_loop(override(bench.config, {"csi.connect": radio.endpoint}), view.journal, stop) as loop,
    ):
        view.loop, view.radio = loop, radio

        def transmit() -> None:
            radio.run(stop, count)
            loop.wait_until_idle()

        assert loop.publisher.endpoint
        radio.listen_to(loop.publisher.endpoint)
        if session.start_daemon(loop):
            follow(view, stop, loop.start_source(transmit))


def init(
    path: Annotated[Path, typer.Argument(help="Where to write it.")] = options.DEFAULT_CONFIG,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
) -> None:
    """Write a commented config, set up for emulated boards."""
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(template())
    except FileExistsError:
        raise InputError(f"{path} exists. Name another file, or replace it with --force.") from None
    stdout.print(f"Wrote {path}. Set its sizes and its two ports, then: risctl run -c {path}")


def run(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
) -> None:
    """Serve CSI from the radio until Ctrl-C: the daemon."""
    config = options.with_solver(load_config(config_path), solver, budget_ms, seed)
    check_boards(config)
    with (
        watched(config, jsonl) as (view, stop),
        session.loop_on_boards(config, view.journal, stop, publish=True) as loop,
    ):
        view.loop = loop
        if session.start_daemon(loop):
            view.journal.note(
                "ready", f"ready: CSI at {config.csi.endpoint}, records at {loop.publisher.endpoint}"
            )
            follow(view, stop)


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
    stop = signals.stop_event()
    with emulate(config, everything=True) as bench, bench.radio() as radio:
        radio.listen_to(config.publish.bind)
        _write_whole(
            write_config, override(bench.config, {} if config.csi.bind else {"csi.connect": radio.endpoint})
        )
        log.info("ready: emulated boards and radio. In another terminal: risctl run -c %s", write_config)
        radio.run(stop, intervals)
    mean = "nothing" if radio.delivered_mean is None else f"a mean of {radio.delivered_mean:.2f} bit/s/Hz"
    stdout.print(f"The simulated radio sent {radio.sent} frames, and the emulated boards delivered {mean}.")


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
    partial = path.with_name(path.name + ".part")
    partial.write_text(BENCH_HEADING + tomli_w.dumps(config.tables()), encoding="utf-8")
    partial.replace(path)
