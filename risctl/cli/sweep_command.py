"""`sweep`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.progress import MofNCompleteColumn, Progress

from controller.config import Config, load_config, parse_config
from controller.config.loading import override
from controller.config.solver_names import names_a_file
from controller.errors import InputError, log
from controller.solvers import SOLVERS
from controller.solvers.designer import warm_up
from controller.text import printable
from risctl.cli import options
from risctl.cli.output import compile_bar, stderr, stdout
from risctl.cli.playing import open_source

if TYPE_CHECKING:
    from risctl.sweep.charts import Chart

REALISATIONS = 500
YARDSTICKS = ("anytime", "pdd", "so")
NO_EFFECT = (
    "%s changed no rate. A sweep solves each channel on its own, with no boards, probes or ageing. "
    "To see what those cost, record runs and compare them with `risctl report`."
)


def sweep(
    context: typer.Context,
    out: Annotated[
        Path, typer.Option(help="The folder for the figures, and for resuming.", show_default=False)
    ],
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="CSI or a recording, in place of simulated channels."),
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
        list[str] | None,
        typer.Option("--solver", help="A name, or my_file.py:design. May be repeated.", show_default="all"),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the simulated channels and the solvers.")
    ] = None,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
    concatenate: options.Concatenate = False,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes.", show_default="all cores")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on a Dask cluster at this address.")] = None,
) -> None:
    """Plot solvers' rates on the same channels, or against a setting. Run it again to resume."""
    named = config_path if options.is_given(context, "config_path") else None
    if paper == bool(vary or chosen):
        raise InputError("give either --paper, or --solver NAME or --vary KEY=A,B,... with a config.")
    if paper and (paths or named):
        raise InputError("--paper has its own system, channels and solvers. For yours, use --vary.")
    if vary and len(vary) > 1:
        raise InputError("a sweep varies one key. Give --vary once, and set the others in the config.")
    if (maps or direct_in_cascade or concatenate) and not paths:
        raise InputError("a map describes a file of CSI, and none is given. Name the file.")
    from risctl.sweep import plans, runner, trials  # matplotlib is slow to import
    from risctl.sweep.workers import finished, interruptions

    with ExitStack() as stack:
        if paper:
            plan = plans.paper_plan(realisations or REALISATIONS, seed or 0)
        else:
            channels, frames = realisations or REALISATIONS, None
            if paths:
                source = stack.enter_context(
                    open_source(paths, named, maps, direct_in_cascade, None, concatenate)
                )
                config, frames = source.config, partial(source.estimates, None)
                channels = min(realisations or source.count, source.count)
            elif named or config_path.exists():
                config = load_config(config_path)
            else:
                log.info("There is no %s, so this is the paper's system.", options.DEFAULT_CONFIG)
                config = parse_config(plans.PAPER)
            config = plans.changed(config, {"sim.seed": seed, "loop.seed": seed})
            config.require_rates()
            plan = plans.own_plan(config, vary[0] if vary else None, _names(config, chosen), channels, frames)
        if out.exists() and not out.is_dir():
            raise InputError(f"--out: {out} is a file. Name a folder.")
        out.mkdir(parents=True, exist_ok=True)
        for name in dict.fromkeys(name for setting in plan.settings for name in setting.solvers):
            warm_up(None, trials.solver_named(name), log.info, compile_bar())
        try:
            with interruptions() as interrupted:
                run = partial(finished, workers=workers, scheduler=scheduler, interrupted=interrupted)
                with _progress() as show:
                    outcomes = runner.run_all(plan.trials, out, run, show)
                _save(plan.charts(outcomes), out)
        except KeyboardInterrupt:
            log.info("Stopped before the figures were done. The same command goes on from here.")


def _names(config: Config, chosen: list[str] | None) -> list[str]:
    """The solvers to run. A user's own, named alone, get PDD, SO and `anytime` beside them."""
    given = chosen or dict.fromkeys(
        [config.loop.solver, *SOLVERS] if config.loop.solver not in SOLVERS else SOLVERS
    )
    names = [
        str(Path(name).expanduser().absolute())
        if names_a_file(name)
        else override(config, {"loop.solver": name}).loop.solver
        for name in given
    ]
    return list(dict.fromkeys(names if set(names) & set(SOLVERS) else [*names, *YARDSTICKS]))


def _save(charts: list[Chart], out: Path) -> None:
    for chart in charts:
        if chart.flat:
            log.warning(NO_EFFECT, chart.x_label)
        chart.save(out)
        if not chart.x_label:
            for point in sorted(chart.points, key=lambda point: -point.mean):
                margin = f" ± {point.high - point.mean:.2f}" * math.isfinite(point.high)
                stdout.print(printable(f"{point.mean:8.2f}{margin} bit/s/Hz  {point.series}"))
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
