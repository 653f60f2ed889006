"""The configs that `risctl init` offers. Each runs on emulators as it is."""

from __future__ import annotations

from enum import StrEnum
from importlib.resources import files


class Bench(StrEnum):
    """The values of `init --bench`."""

    paper = "paper"
    link = "link"
    vna = "vna"


def template(bench: Bench = Bench.paper) -> str:
    return files(__name__).joinpath(f"{bench}.toml").read_text(encoding="utf-8")
