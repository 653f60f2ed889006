"""Options that several commands share."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.config import Config
from controller.config.loading import override
from controller.solvers import SOLVERS


class Position(StrEnum):
    first = "first"
    last = "last"


DEFAULT_CONFIG = Path("lab.toml")

ConfigPath = Annotated[
    Path, typer.Option("--config", "-c", help="The lab's config; `risctl init` writes one.")
]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of CSI.", show_default=False)]
Solver = Annotated[str | None, typer.Option(help=f"One of {', '.join(SOLVERS)}.", show_default=False)]
Budget = Annotated[float | None, typer.Option(help="Solver time for each frame.", show_default=False)]
Seed = Annotated[int | None, typer.Option(help="Seed of the solver's random choices.", show_default=False)]
Jsonl = Annotated[bool, typer.Option("--jsonl", help="Write one record a line to stdout, and nothing else.")]
Maps = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        help="Where an array is in the files, like 'H=conj(H_IU):element,user,frame'. One for each array.",
        show_default=False,
    ),
]
DirectInCascade = Annotated[
    Position | None, typer.Option(help="C holds the direct path as one more element.", show_default=False)
]


def with_solver(config: Config, solver: str | None, budget_ms: float | None, seed: int | None) -> Config:
    return override(config, {"loop.solver": solver, "loop.budget_ms": budget_ms, "loop.seed": seed})
