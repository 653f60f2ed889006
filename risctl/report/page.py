"""Fill in the page."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

import risctl
from risctl.report import canvas, figures, tables
from risctl.report.summary import Summary, name_of_score


def render(runs: Sequence[Summary]) -> str:
    environment = Environment(
        loader=PackageLoader("risctl.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        runs=runs,
        score=name_of_score(runs).capitalize(),
        tables=tables,
        colour=canvas.colour,
        figures={
            name: b64encode(canvas.svg(draw, runs)).decode() for name, draw in figures.drawings(runs).items()
        },
        version=risctl.__version__,
    )
