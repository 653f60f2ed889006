from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from controller.loop.assembly import open_journal
from controller.loop.journal import Event, Served
from risctl import session
from risctl.api.arguments import ConfigLike, as_config


def run(
    config: ConfigLike,
    *,
    on_record: Callable[[dict[str, Any]], object] | None = None,
    stop: threading.Event | None = None,
) -> dict[str, int]:
    """Run the loop as `risctl run` does until `stop` is set, and return the count of frames by outcome.

    `config` is a path, or the same tables as a dict. `on_record` gets each record on a thread of its
    own, so a slow one does not delay the boards. Messages go to the logger "risctl".
    """
    lab, stop = as_config(config), stop or threading.Event()

    def pass_on(event: Event) -> None:
        if on_record and isinstance(event, Served):
            on_record(dict(event.record))

    session.warm_up(lab)
    with open_journal([pass_on]) as journal, session.loop_on_boards(lab, journal, stop, publish=True) as loop:
        if session.start_daemon(loop):
            session.wait(stop, None, lambda: None)
    return dict(journal.counts())
