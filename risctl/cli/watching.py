"""What every command that serves frames does around its own work."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from controller.config import Config
from controller.loop.assembly import open_journal
from controller.loop.journal import Observer
from controller.loop.monitor import Monitor
from risctl import session
from risctl.cli import signals
from risctl.cli.output import JsonLines, stderr, stdout
from risctl.cli.view import View


@contextmanager
def watched(
    config: Config,
    jsonl: bool,
    total: int | None = None,
    observers: Sequence[Observer] = (),
    solves: bool = True,
) -> Iterator[tuple[View, threading.Event]]:
    """Warm the solver, take over the signals, observe the run, and sum it up at the end."""
    if solves:
        session.warm_up(config)
    stop = signals.stop_event()
    monitor = Monitor(config.build_system(), config.groups())
    finished = False
    with open_journal([monitor, *observers, *[JsonLines(stop)] * jsonl]) as journal:
        view = View(config, journal, monitor, total)
        try:
            yield view, stop
            finished = True
        finally:
            journal.close()
            if finished or monitor.solve_ms.count:
                (stderr if jsonl else stdout).print(view.summary(), soft_wrap=False)


def follow(view: View, stop: threading.Event, until: threading.Thread | None = None) -> None:
    """Show the live view until the stop, or until a thread has ended and its records are out."""
    with view.live() as redraw:
        session.wait(stop, until, redraw)
    view.journal.wait_for_observers(stop, behind=0)
