"""`solve` and `replay`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller.config import load_config
from controller.csi.frame import Estimate
from controller.errors import InputError
from controller.files import Frames, open_frames
from controller.loop.assembly import check_boards
from controller.loop.crew import Crew
from risctl import session
from risctl.cli import options
from risctl.cli.watching import Extras, follow, watched


def solve(
    paths: options.Files,
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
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

    config = options.with_solver(load_config(config_path), solver, budget_ms, seed)
    system = config.build_system()
    with ExitStack() as stack:
        frames = stack.enter_context(
            open_frames(paths, system, *options.file_layout(config, maps, direct_in_cascade))
        )
        chosen = options.frame_range(frame_range, len(frames))
        if out and out.exists() and any(map(out.samefile, paths)):
            raise InputError(f"--out would replace {out}, which holds the CSI. Name another file.")
        writers = [stack.enter_context(DesignWriter(out, system))] if out else []
        view, stop = stack.enter_context(watched(config, jsonl, len(chosen), writers))
        estimates, crew = _estimates(frames, chosen), Crew(stop)
        work = crew.start(
            "solve", lambda: session.solve_each(config, estimates, budget_ms, view.journal, stop)
        )
        follow(view, stop, work)
        crew.join()


def replay(
    paths: options.Files,
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    frame_range: options.FrameRange = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="One frame an interval, instead of every frame in turn.")
    ] = False,
    again: Annotated[bool, typer.Option("--loop", help="Start over at the end, until Ctrl-C.")] = False,
    solver: options.Solver = None,
    budget_ms: options.Budget = None,
    seed: options.Seed = None,
    jsonl: options.Jsonl = False,
    record: options.Record = None,
) -> None:
    """Play a file through the real loop and the boards."""
    config = options.with_solver(load_config(config_path), solver, budget_ms, seed)
    check_boards(config)
    layout = options.file_layout(config, maps, direct_in_cascade)
    with open_frames(paths, config.build_system(), *layout) as frames:
        chosen = options.frame_range(frame_range, len(frames))
        order = itertools.chain.from_iterable(itertools.repeat(chosen)) if again else chosen
        with (
            watched(config, jsonl, None if again else len(chosen), extras=Extras(record)) as (view, stop),
            session.loop_on_boards(config, view.journal, stop, "publish" in config.model_fields_set) as loop,
        ):
            view.loop = loop
            follow(view, stop, session.start_replay(loop, _estimates(frames, order), realtime))


def _estimates(frames: Frames, indices: Iterable[int]) -> Iterator[Estimate]:
    return (Estimate(index, frames[index]) for index in indices)
