"""`solve` and `replay`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller.bench.boards import check_boards
from controller.errors import InputError, RunError
from controller.frames import Estimate
from controller.recording.export import refuse_recording
from controller.solvers.own import OwnSolver
from controller.threads import ThreadGroup
from risctl import session
from risctl.cli import options
from risctl.cli.playing import open_source
from risctl.cli.watching import Extras, follow, watched

ConfigPath = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        help="The lab's config. By default lab.toml; for a recording, its own on emulated boards.",
        show_default=False,
    ),
]


def solve(
    paths: options.Files,
    config_path: ConfigPath = None,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    concatenate: options.Concatenate = False,
    frame_range: options.FrameRange = None,
    out: Annotated[
        Path | None, typer.Option(help="Save the designs as .npz, .mat or .csv.", show_default=False)
    ] = None,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
) -> None:
    """Design each frame of a file on its own, with no boards. No time limit unless --budget-ms."""
    from controller.files.export import DesignWriter

    with ExitStack() as stack:
        source = stack.enter_context(
            open_source(paths, config_path, maps, direct_in_cascade, frame_range, concatenate)
        )
        config = options.with_solver(source.config, solver, budget_ms, seed)
        if out and out.exists() and any(map(out.samefile, paths)):
            raise InputError(f"--out would replace {out}, which holds the CSI. Name another file.")
        if out:
            refuse_recording(out)
        writers = [DesignWriter(out, config.build_system())] if out else []
        view, stop = stack.enter_context(watched(config, jsonl, source.count, writers))
        estimates, threads = source.estimates(None), ThreadGroup(stop)
        work = threads.start(
            "solve", lambda: session.solve_each(config, estimates, budget_ms, view.journal, stop)
        )
        follow(view, stop, work)
        threads.join()
    source.compare(jsonl)
    counts = view.journal.counts()
    only_errors = counts["error"] and not counts["solved"] and not stop.is_set()
    if out and only_errors and isinstance(config.solver, OwnSolver):
        raise RunError(f"{config.solver} failed on every frame. The warnings above say why.")


def replay(
    paths: options.Files,
    config_path: ConfigPath = None,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    concatenate: options.Concatenate = False,
    frame_range: options.FrameRange = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="One frame an interval, or at the recorded times.")
    ] = False,
    again: Annotated[bool, typer.Option("--loop", help="Start over at the end, until Ctrl-C.")] = False,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
    record: options.Record = None,
    web: options.Web = False,
    web_port: options.WebPort = None,
) -> None:
    """Play a file or a recording through the real loop and the boards."""
    with open_source(paths, config_path, maps, direct_in_cascade, frame_range, concatenate) as source:
        config = options.with_solver(source.config, solver, budget_ms, seed)
        check_boards(config)
        extras = Extras(record, web=options.web_address(web, web_port))
        with (
            watched(config, jsonl, None if again else source.count, extras=extras) as (view, stop),
            session.daemon_on_boards(
                config, view.journal, stop, "publish" in config.model_fields_set
            ) as daemon,
        ):
            view.daemon = daemon
            own_times = realtime and source.recorded is not None

            def estimates() -> Iterator[Estimate]:
                pace = stop if own_times else None
                yield from source.estimates(pace)
                while again:
                    if pace:
                        pace.wait(config.loop.interval_ms / 1000)
                    yield from source.estimates(pace)

            interval_s = 0.0 if own_times else config.loop.interval_ms / 1000 if realtime else None
            work = daemon.start_replay(estimates(), interval_s)
            follow(view, stop, work)
    source.compare(jsonl)
