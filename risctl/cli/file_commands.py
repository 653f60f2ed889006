"""`solve` and `replay`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from controller.config import Config, load_config
from controller.csi.frame import Estimate
from controller.files import Frames, open_frames
from controller.loop.assembly import check_boards
from controller.loop.crew import Crew
from risctl import session
from risctl.cli import options
from risctl.cli.watching import follow, watched


def solve(
    paths: options.Files,
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
) -> None:
    """Design each frame of a file on its own, with no boards. No time limit unless --budget-ms."""
    config = options.with_solver(load_config(config_path), solver, budget_ms, seed)
    with (
        _open(paths, config, maps, direct_in_cascade) as frames,
        watched(config, jsonl, len(frames)) as (view, stop),
    ):
        crew = Crew(stop)
        work = crew.start(
            "solve", lambda: session.solve_each(config, _estimates(frames), budget_ms, view.journal, stop)
        )
        follow(view, stop, work)
        crew.join()


def replay(
    paths: options.Files,
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="One frame an interval, instead of every frame in turn.")
    ] = False,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
) -> None:
    """Play a file through the real loop and the boards."""
    config = options.with_solver(load_config(config_path), solver, budget_ms, seed)
    check_boards(config)
    with (
        _open(paths, config, maps, direct_in_cascade) as frames,
        watched(config, jsonl, len(frames)) as (view, stop),
        session.loop_on_boards(config, view.journal, stop, "publish" in config.model_fields_set) as loop,
    ):
        view.loop = loop
        follow(view, stop, session.start_replay(loop, _estimates(frames), realtime))


def _open(
    paths: list[Path], config: Config, maps: list[str] | None, direct: options.Position | None
) -> Frames:
    return open_frames(paths, config.build_system(), maps or (), direct.value if direct else None)


def _estimates(frames: Frames) -> Iterator[Estimate]:
    return (Estimate(seq, arrays) for seq, arrays in enumerate(frames))
