"""`sweep`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import MofNCompleteColumn, Progress

from controller import solvers
from controller.config import load_config
from controller.errors import InputError
from controller.files import open_frames
from controller.loop.journal import log
from risctl.cli import options, signals
from risctl.cli.output import printable, stderr, stdout

REALISATIONS = 500


def sweep(
    out: Annotated[
        Path, typer.Option(help="The folder for the figures, and for resuming.", show_default=False)
    ],
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="CSI, in place of simulated channels.")
    ] = None,
    paper: Annotated[bool, typer.Option("--paper", help="The paper's five figures.")] = False,
    vary: Annotated[
        str | None,
        typer.Option(metavar="KEY=A,B,...", help="A key of the config and its values, like ris.bits=1,2,3."),
    ] = None,
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    realisations: Annotated[
        int | None,
        typer.Option(min=1, help="Channels for each value.", show_default=f"{REALISATIONS}, or all frames"),
    ] = None,
    chosen: Annotated[
        list[str] | None, typer.Option("--solver", help="With --vary. May be repeated.", show_default="all")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Of the simulated channels.")] = None,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes.", show_default="all cores")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on a Dask cluster at this address.")] = None,
) -> None:
    """Plot the rate against a setting, over many channels. Run it again to resume."""
    from risctl.sweep import plans, runner  # matplotlib is slow to import

    if paper == bool(vary) or (paper and (paths or chosen)):
        raise InputError("give either --paper alone, or --vary KEY=A,B,... with a config.")
    with ExitStack() as stack:
        if vary:
            config = plans.changed(load_config(config_path), {"sim.seed": seed})
            names = [
                options.with_solver(config, name, None, None).loop.solver
                for name in chosen or solvers.SOLVERS
            ]
            layout = options.file_layout(config, maps, direct_in_cascade)
            frames = (
                stack.enter_context(open_frames(paths, config.build_system(), *layout)) if paths else None
            )
            channels = range(len(frames))[:realisations] if frames else range(realisations or REALISATIONS)
            plan = plans.own_plan(config, vary, list(dict.fromkeys(names)), channels, frames)
        else:
            plan = plans.paper_plan(realisations or REALISATIONS, seed or 0)
        if out.exists() and not out.is_dir():
            raise InputError(f"--out: {out} is a file. Name a folder.")
        out.mkdir(parents=True, exist_ok=True)
        for name in dict.fromkeys(name for setting in plan.settings for name in setting.solvers):
            solvers.warm_up(None, name, partial(log.info, solvers.compile_notice(name)))
        stop = signals.stop_event()
        with _progress() as show:
            outcomes = runner.run_all(plan.trials, out, workers, scheduler, show, stop)
        if outcomes is None:
            log.info("Stopped. The same command goes on from here.")
            return
        for chart in plan.charts(outcomes):
            chart.save(out)
            stdout.print(printable(f"Wrote {out / chart.name}.png, .pdf and .csv"))


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar in a terminal; elsewhere a line for each tenth."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=stderr, disable=not stderr.is_terminal) as bar:
        task, shown = bar.add_task("sweep", total=None), set()

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if bar.disable and 10 * done // total not in shown:
                shown.add(10 * done // total)
                log.info("%d of %d trials done", done, total)

        yield show
