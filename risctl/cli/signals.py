"""Ctrl-C and SIGTERM."""

from __future__ import annotations

import _thread
import os
import signal
import threading
from collections.abc import Callable


def _handle(action: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())


def exit_at_once() -> None:
    """For the time before anything is open. An exception could be swallowed inside the compiler."""
    _handle(lambda: os._exit(0))


def stop_event() -> threading.Event:
    """From here on a signal sets the event, so that ports and files are closed in order."""
    stop = threading.Event()
    # The interrupted thread may hold the event's own lock, so another thread sets it.
    _handle(lambda: _thread.start_new_thread(stop.set, ()))
    return stop
