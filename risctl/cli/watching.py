"""What every command that serves frames does around its own work."""

from __future__ import annotations

import gc
import os
import stat
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.config import Config
from controller.errors import RunError, log
from controller.events.fault_log import FaultLog
from controller.events.journal import Journal
from controller.events.monitor import Monitor
from controller.events.observers import Observer
from risctl import session
from risctl.cli import signals
from risctl.cli.output import JsonLines, compile_bar, logs_json, stderr, stdout
from risctl.cli.view import View
from risctl.service.address import Address


@dataclass(frozen=True)
class Extras:
    """What the flags add to a run."""

    record: Path | None = None
    metrics: str | None = None
    web: str | None = None


@contextmanager
def watched(
    config: Config,
    jsonl: bool,
    total: int | None = None,
    observers: Sequence[Observer] = (),
    solves: bool = True,
    extras: Extras = Extras(),
) -> Iterator[tuple[View, threading.Event]]:
    """Warm the solver, take over the signals, observe the run, and sum it up at the end."""
    metrics = Address.parse("--metrics", extras.metrics) if extras.metrics else None
    web = None if extras.web is None else Address.parse("--web-port", extras.web)
    if solves:
        session.warm_up(config, compile_bar())
    gc.freeze()  # else a full collection walks all of numba's objects, and holds a frame up for intervals
    stop = signals.stop_event()
    monitor = Monitor(config.build_system(), config.groups(), config.goal)
    lines = JsonLines(stop)
    observers = [FaultLog(), monitor, *observers, *[lines] * jsonl]
    with ExitStack() as stack:
        # Each extra is imported only when asked for, to keep the start quick.
        if web:
            from risctl.web.server import listen, serve_page
            from risctl.web.snapshot import Snapshots

            listener = stack.enter_context(listen(web))  # first, so that a taken port leaves no recording
        if extras.record:
            from controller.recording import Recorder

            observers.append(Recorder(extras.record, config))
        journal = stack.enter_context(Journal(observers))
        # Records that go to no file tend to end up on the screen, where redrawing would wipe them.
        view = View(config, journal, monitor, total, drawn=not jsonl or stat.S_ISREG(os.fstat(1).st_mode))
        if metrics:
            from risctl.service.metrics import serve_metrics

            port = stack.enter_context(serve_metrics(metrics, journal, monitor, lambda: view.daemon))
            log.info("metrics at http://%s:%d/metrics", metrics.host, port)
        if web:
            monitor.delivered = lambda: view.radio.delivered_now if view.radio else None
            log.info("live page at %s", stack.enter_context(serve_page(listener, Snapshots(view))))
        finished = False
        try:
            yield view, stop
            finished = True
        finally:
            journal.close(failed=not finished)
            if logs_json():
                log.info("the run has ended", extra={"kind": "summary", "counts": journal.counts()})
            elif finished or monitor.solve_ms.count:
                (stderr if jsonl else stdout).print(view.summary(), soft_wrap=False)
    if lines.failure:
        raise RunError(lines.failure)


def follow(view: View, stop: threading.Event, until: threading.Thread | None = None) -> None:
    """Show the live view until the stop, or until a thread has ended and its records are out."""
    with view.live() as redraw:
        session.wait(stop, until, redraw)
    view.journal.wait_for_observers(stop)
