"""`keys`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from controller.security import make_keys
from controller.text import printable
from risctl.cli.output import stdout


def keys(
    names: Annotated[
        list[str] | None, typer.Argument(help="One pair for each.", show_default="risctl radio")
    ] = None,
    folder: Annotated[Path, typer.Option(help="Where to write them.")] = Path("keys"),
) -> None:
    """Make CURVE key pairs, for a radio on another computer."""
    pairs = [make_keys(folder, name) for name in names or ("risctl", "radio")]
    for public, secret in pairs:
        stdout.print(printable(f"Wrote {public} and {secret}"))
    if not names:
        (ours, our_secret), (theirs, their_secret) = pairs
        stdout.print(f"\nGive the radio {their_secret} and {ours}, and add this to the config:\n")
        stdout.print(f"[security]\nkey = '{our_secret.as_posix()}'\nallow = ['{theirs.as_posix()}']")
