from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from controller.events.fault_log import FaultLog
from controller.events.journal import Journal
from controller.events.observers import RecordObserver
from controller.events.types import Event, Served
from controller.solvers.own import SolverFunction
from risctl import session
from risctl.api.arguments import ConfigLike, as_config, with_given_solver


class _Callback(RecordObserver):
    name = "on_record"

    def __init__(self, on_record: Callable[[dict[str, Any]], object]) -> None:
        self._on_record = on_record

    def on_event(self, event: Event) -> None:
        if isinstance(event, Served):
            self._on_record(event.record.json())


def run(
    config: ConfigLike,
    *,
    on_record: Callable[[dict[str, Any]], object] | None = None,
    stop: threading.Event | None = None,
    solver: str | SolverFunction | None = None,
) -> dict[str, int]:
    """Run the loop as `risctl run` does until `stop` is set, and return the count of frames by outcome.

    `config` is a path, or the same tables as a dict. `on_record` gets each record on a thread of its
    own, so a slow one does not delay the boards, and is never called once `run` has returned.
    `solver` takes the place of the config's: a name, or your own function.
    Messages go to the logger "risctl".
    """
    lab, stop = with_given_solver(as_config(config), solver), stop or threading.Event()
    observers = [FaultLog(), _Callback(on_record)] if on_record else [FaultLog()]
    if lab.csi.source != "power":
        session.warm_up(lab)
    with Journal(observers) as journal, session.daemon_on_boards(lab, journal, stop, publish=True) as daemon:
        if daemon.start():
            session.wait(stop, None, lambda: None)
    return dict(journal.counts())
