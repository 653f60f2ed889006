"""`soak`."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import RunError
from controller.events.journal import Journal
from risctl.cli import signals

if TYPE_CHECKING:
    from sim.soak import Outcome


def soak(
    updates: Annotated[int, typer.Option(min=1000, help="How many designs to send.")] = 100_000,
    seed: Annotated[int, typer.Option(min=0, help="For the channels and the faults.")] = 0,
) -> None:
    """Run the loop on failing emulated boards, and check every record against what they latched."""
    import sim.soak  # the other commands start faster without Prometheus's client

    print(f"Soaking emulated boards with {updates:,} updates. Ctrl-C ends it early.", flush=True)
    with Journal() as journal:
        outcome = sim.soak.soak(updates, seed, journal, signals.stop_event())
    for label, text in _rows(outcome):
        print(f"{label:<17}{text}")
    if misses := outcome.misses():
        raise RunError(f"the soak missed its targets: {'; '.join(misses)}. Repeat it with --seed {seed}.")
    if len(outcome.usage) < 2:
        raise RunError("the soak was stopped before its end, so it has no verdict.")
    print("Every target was met.")


def _rows(outcome: Outcome) -> Iterator[tuple[str, str]]:
    statuses, injected, returns = outcome.statuses, outcome.injected, outcome.returns_s
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    yield "updates", f"{statuses.total():,} in {outcome.seconds:.0f} s: {counts}"
    if frames := injected["frames"]:
        yield "frames", f"{frames:,}, {injected['damaged'] / frames:.2%} damaged"
        yield "replies", f"{injected['late']:,} late, {injected['repeat']:,} repeated"
        yield "outages", ", ".join(f"{kind} {injected[kind]}" for kind in ("reboot", "silence", "unplug"))
    yield "false applied", str(outcome.false_applied)
    yield "hang", outcome.hang or "none"
    if returns:
        yield "back in service", f"median {statistics.median(returns):.3f} s, worst {max(returns):.3f} s"
    for label, (memory_mb, threads, handles) in zip(("first tenth", "end"), outcome.usage, strict=False):
        known = f"{memory_mb:.1f} MB, {handles} file handles" if memory_mb else "memory and handles unknown"
        yield label, f"{threads} threads, {known}"
