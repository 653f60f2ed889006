"""The shortest coherence interval that a bench can hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

from controller.bringup.examination import Examination
from controller.bringup.findings import Finding, Verdict
from controller.config import Config


def judge_interval(config: Config, examinations: Sequence[Examination]) -> Finding:
    """The boards are written at the same time, so the slowest one decides."""
    timed = [(e.update_ms, e) for e in examinations if e.update_ms is not None]
    missing = ", ".join(e.plan.key for e in examinations if e.update_ms is None)
    if not timed:
        return Finding(Verdict.NOTE, "interval", "unknown until a board answers")
    update_ms, slowest = max(timed, key=lambda pair: pair[0] + pair[1].plan.settle_ms)
    loop, plan = config.loop, slowest.plan
    board_ms, budget_ms = update_ms + plan.settle_ms, 1000 * loop.budget_s
    needed_ms = board_ms + budget_ms
    emulated = " on emulated boards" * any(e.plan.spec.port in config.sim.ports for _, e in timed)
    lines = [
        f"this bench needs {'at least' if missing else 'about'} {needed_ms:.1f} ms{emulated}, "
        f"and loop.interval_ms is {loop.interval_ms:g}",
        f"{update_ms:.1f} ms to update {plan.key} ({'measured' if slowest.measured else 'estimated'}) "
        f"+ {plan.settle_ms:g} ms settling + {budget_ms:g} ms solver budget",
    ]
    if estimated := ", ".join(e.plan.key for _, e in timed if not e.measured):
        lines.append(f"Estimated from reads, without relay time: {estimated}. --write times real updates.")
    if missing:
        lines.append(f"This leaves out {missing}, which could not be timed.")
    if needed_ms <= loop.interval_ms:
        return Finding(Verdict.NOTE if missing else Verdict.OK, "interval", "\n".join(lines))
    # A budget that is not given grows with the interval.
    enough_ms = needed_ms if loop.budget_ms else board_ms / (1 - budget_ms / loop.interval_ms)
    lines.append(
        f"Designs would be late. Set loop.interval_ms to {math.ceil(enough_ms)} or more, "
        "or shorten the largest part: a higher baud rate, or a lower loop.budget_ms."
    )
    return Finding(Verdict.FAILED, "interval", "\n".join(lines))
