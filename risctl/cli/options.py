"""Options that several commands share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.config import Config, loading
from controller.config.loading import override
from controller.config.schema import FilesTable
from controller.errors import InputError, log
from controller.solvers import SOLVERS
from controller.solvers.own import OwnSolver
from risctl.cli import streams


class Position(StrEnum):
    first = "first"
    last = "last"


DEFAULT_CONFIG = Path("lab.toml")
DEFAULT_WEB_PORT = "8050"

ConfigPath = Annotated[
    Path, typer.Option("--config", "-c", help="The lab's config; `risctl init` writes one.")
]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of CSI.", show_default=False)]
Solver = Annotated[
    str | None, typer.Option(help=f"{', '.join(SOLVERS)}, or your own: my_file.py:design", show_default=False)
]
Budget = Annotated[float | None, typer.Option(help="Solver time for each frame.", show_default=False)]
Seed = Annotated[int | None, typer.Option(help="Seed of the solver's random choices.", show_default=False)]
Jsonl = Annotated[bool, typer.Option("--jsonl", help="Write one record a line to stdout, and nothing else.")]
Maps = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="MAP",
        help="Where an array is in the files, like 'H=conj(H_IU):element,user,frame'. One for each array.",
        show_default=False,
    ),
]
Record = Annotated[
    Path | None,
    typer.Option(
        "--record", help="Keep the config, CSI, records and faults in a new file.", show_default=False
    ),
]
Metrics = Annotated[
    str | None, typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics.", show_default=False)
]
Web = Annotated[bool, typer.Option("--web", help="Serve a live page for a browser.")]
WebPort = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        help="Where to serve the page; 0 is any free port.",
        show_default=DEFAULT_WEB_PORT,
    ),
]
FrameRange = Annotated[
    str | None,
    typer.Option(
        "--frames",
        metavar="START:STOP",
        help="Only these frames, from 0 and without STOP.",
        show_default=False,
    ),
]
DirectInCascade = Annotated[
    Position | None, typer.Option(help="C holds the direct path as one more element.", show_default=False)
]
Concatenate = Annotated[
    bool, typer.Option("--concatenate", help="Read the files one after another: f2 comes before f10.")
]


def with_solver(
    config: Config, solver: str | None, budget_ms: float | None, seed: int | None, solves: bool = True
) -> Config:
    """The config with these flags in it. A search by power `solves` nothing."""
    if (solver or config.loop.solver).lower() not in SOLVERS:
        streams.divert_prints()
    config = override(loading.with_solver(config, solver), {"loop.budget_ms": budget_ms, "loop.seed": seed})
    if not solves:
        warn_if_given("in a search by power, whose method is csi.search", solver=solver, budget_ms=budget_ms)
        if config.csi.search != "model":
            warn_if_given(
                f'with csi.search = "{config.csi.search}", which draws nothing at random', seed=seed
            )
    elif isinstance(config.solver, OwnSolver):
        warn_if_given("on your own solver, which must seed itself", seed=seed)
    elif config.solver == "random":
        warn_if_given("with the solver random, which takes no time", budget_ms=budget_ms)
    return config


def is_given(context: typer.Context, name: str) -> bool:
    """Whether an option was typed, even if with its default value."""
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def warn_if_given(mode: str, **flags: object) -> None:
    """Warn of each of these flags that was given, since it has no effect in this mode."""
    for name, value in flags.items():
        if value is not None and value is not False:
            log.warning("--%s has no effect %s", name.replace("_", "-"), mode, extra={"kind": "flag"})


def web_address(web: bool, port: str | None) -> str | None:
    """--web-port alone also asks for the page."""
    return DEFAULT_WEB_PORT if web and port is None else port


def file_layout(
    config: Config | None, maps: list[str] | None, direct: Position | None
) -> tuple[Sequence[str], Literal["first", "last"] | None]:
    """The config's `[files]` table, where a flag for the same array takes the place of its map."""
    table, flags = config.files if config else FilesTable(), maps or []
    flagged = {_target(text) for text in flags}
    kept = [text for text in table.maps if _target(text) not in flagged]
    return [*kept, *flags], direct.value if direct else table.direct_in_cascade


def _target(text: str) -> str:
    return text.partition("=")[0].strip()


def frame_range(text: str | None, count: int) -> range:
    if text is None:
        return range(count)
    if not (match := re.fullmatch(r"(\d+)|(\d*):(\d*)(?::([1-9]\d*))?", text.strip())):
        raise InputError(
            f"--frames is {text!r}. Write START:STOP, like 10:20 for frames 10 to 19, or one index."
        )
    single, start, stop, step = (int(part) if part else None for part in match.groups())
    chosen = range(count)[slice(start, stop, step) if single is None else slice(single, single + 1)]
    if not chosen:
        raise InputError(f"--frames {text} picks no frame. The files hold frames 0 to {count - 1}.")
    return chosen
