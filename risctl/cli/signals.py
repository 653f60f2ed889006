"""Ctrl-C, SIGTERM, and the hang-up of a terminal that closes. The first stops in order, a second at once."""

from __future__ import annotations

import _thread
import atexit
import logging
import os
import select
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

STOP = threading.Event()
FORCED_STATUS = 130
DUPLICATE_S = 0.05  # `timeout` signals the process, and then its whole group
HINT_AFTER_S = 1.0
FAREWELL_S = 0.2  # the longest that a stalled terminal or pipe delays a forced exit
SHOW_CURSOR = b"\x1b[?25h"

_log = logging.getLogger("risctl")


def exit_at_once() -> None:
    """For the time before anything is open. An exception could be swallowed inside the compiler.

    From here on, a second signal forces an exit, whichever handler takes the first.
    """
    _handle(lambda *_: os._exit(0))
    # Handlers wait for the main thread, which may be inside a kernel. The wake-up socket does not.
    numbers, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    signal.set_wakeup_fd(wakeup.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_force_on_second, args=(numbers,), name="signals", daemon=True).start()
    atexit.register(_handle, signal.SIG_IGN)  # after this, Python would put the default handlers back


def stop_event() -> threading.Event:
    """From here on a signal sets the event, so that ports and files are closed in order."""
    # The interrupted thread may hold the event's own lock, so another thread sets it.
    _handle(lambda *_: _thread.start_new_thread(STOP.set, ()))
    return STOP


def ignore() -> None:
    """For the very end, when a first signal has nothing left to stop."""
    _handle(lambda *_: None)


def _handle(handler: Callable[..., object] | signal.Handlers) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not under nohup
        signal.signal(signal.SIGHUP, handler)


def _force_on_second(numbers: socket.socket) -> None:
    numbers.recv(1)
    first, hinted = time.monotonic(), False
    while True:
        if not select.select([numbers], [], [], None if hinted else HINT_AFTER_S)[0]:
            hinted = True
            _in_background(_log.info, "still stopping. Another Ctrl-C exits at once.")
        elif numbers.recv(1)[0] in (signal.SIGINT, signal.SIGTERM) and time.monotonic() > first + DUPLICATE_S:
            _force_exit()


def _force_exit() -> None:
    try:
        warning = (
            "forced to exit. The boards may be mid-update, and files unfinished. Check with `risctl get`."
        )
        writers = [_in_background(_log.warning, warning)]
        writers += [_in_background(os.write, fd, SHOW_CURSOR) for fd in (1, 2) if os.isatty(fd)]
        until = time.monotonic() + FAREWELL_S
        for writer in writers:
            writer.join(max(0.0, until - time.monotonic()))
        if processes := sys.modules.get("multiprocessing"):  # a sweep's workers are deaf to Ctrl-C
            for worker in processes.active_children():
                worker.terminate()
    finally:
        os._exit(FORCED_STATUS)


def _in_background(write: Callable[..., object], *arguments: object) -> threading.Thread:
    """Output may have stalled or gone."""

    def attempt() -> None:
        with suppress(OSError):
            write(*arguments)

    thread = threading.Thread(target=attempt, name="signals-output", daemon=True)
    thread.start()
    return thread
