"""Ctrl-C, SIGTERM, and the hang-up of a terminal that closes."""

from __future__ import annotations

import _thread
import os
import signal
import threading
from collections.abc import Callable

STOP = threading.Event()


def _handle(handler: Callable[..., object] | signal.Handlers) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not under nohup
        signal.signal(signal.SIGHUP, handler)


def exit_at_once() -> None:
    """For the time before anything is open. An exception could be swallowed inside the compiler."""
    _handle(lambda *_: os._exit(0))


def stop_event() -> threading.Event:
    """From here on a signal sets the event, so that ports and files are closed in order."""
    # The interrupted thread may hold the event's own lock, so another thread sets it.
    _handle(lambda *_: _thread.start_new_thread(STOP.set, ()))
    return STOP


def ignore() -> None:
    """For the very end, when Python would put the default handlers back."""
    _handle(signal.SIG_IGN)
