"""`sweep`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.progress import MofNCompleteColumn, Progress

from controller import solvers
from controller.config import load_config
from controller.errors import InputError, log
from controller.files import open_frames
from controller.recording import is_recording
from controller.text import printable
from risctl.cli import options
from risctl.cli.output import stderr, stdout

if TYPE_CHECKING:
    from risctl.sweep.charts import Chart

REALISATIONS = 500
NO_EFFECT = (
    "%s changed no rate. A sweep solves each channel on its own, with no boards, probes or ageing. "
    "To see what those cost, record runs and compare them with `risctl report`."
)


def sweep(
    out: Annotated[
        Path, typer.Option(help="The folder for the figures, and for resuming.", show_default=False)
    ],
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="CSI, in place of simulated channels.")
    ] = None,
    paper: Annotated[bool, typer.Option("--paper", help="The paper's five figures.")] = False,
    vary: Annotated[
        list[str] | None,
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
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the simulated channels and the solvers.")
    ] = None,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes.", show_default="all cores")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on a Dask cluster at this address.")] = None,
) -> None:
    """Plot the rate against a setting, over many channels. Run it again to resume."""
    if paper == bool(vary):
        raise InputError("give either --paper, or --vary KEY=A,B,... with a config.")
    if paper and (paths or chosen or config_path != options.DEFAULT_CONFIG):
        raise InputError("--paper has its own system, channels and solvers. For yours, use --vary.")
    if vary and len(vary) > 1:
        raise InputError("a sweep varies one key. Give --vary once, and set the others in the config.")
    if (maps or direct_in_cascade) and not paths:
        raise InputError("a map describes a file of CSI, and none is given. Name the file.")
    if recorded := next(filter(is_recording, paths or ()), None):
        raise InputError(f"{recorded} is a recording. Sweep its CSI after: risctl export {recorded} csi.npz")
    from risctl.sweep import plans, runner  # matplotlib is slow to import
    from risctl.sweep.workers import finished, interruptions

    with ExitStack() as stack:
        if vary:
            config = plans.changed(load_config(config_path), {"sim.seed": seed, "loop.seed": seed})
            config.require_rates()
            names = [
                options.with_solver(config, name, None, None).loop.solver
                for name in chosen or solvers.SOLVERS
            ]
            layout = options.file_layout(config, maps, direct_in_cascade)
            frames = (
                stack.enter_context(open_frames(paths, config.build_system(), *layout)) if paths else None
            )
            channels = range((realisations or REALISATIONS) if frames is None else len(frames))[:realisations]
            plan = plans.own_plan(config, vary[0], list(dict.fromkeys(names)), channels, frames)
        else:
            plan = plans.paper_plan(realisations or REALISATIONS, seed or 0)
        if out.exists() and not out.is_dir():
            raise InputError(f"--out: {out} is a file. Name a folder.")
        out.mkdir(parents=True, exist_ok=True)
        for name in dict.fromkeys(name for setting in plan.settings for name in setting.solvers):
            solvers.warm_up(None, name, partial(log.info, solvers.compile_notice(name)))
        try:
            with interruptions() as interrupted:
                run = partial(finished, workers=workers, scheduler=scheduler, interrupted=interrupted)
                with _progress() as show:
                    outcomes = runner.run_all(plan.trials, out, run, show)
                _save(plan.charts(outcomes), out)
        except KeyboardInterrupt:
            log.info("Stopped before the figures were done. The same command goes on from here.")


def _save(charts: list[Chart], out: Path) -> None:
    for chart in charts:
        if chart.flat:
            log.warning(NO_EFFECT, chart.x_label)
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
