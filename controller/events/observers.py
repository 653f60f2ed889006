"""Observers of a run, and the queue and thread that keep each from ever holding up the loop."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable

from controller.errors import log
from controller.events.types import Event, Served

MAX_WAITING_BYTES = 64 << 20
COLLECT_S = 0.02  # events are collected in batches, so that none wakes a thread while a frame is served
CLOSE_PATIENCE_S = 2.0
THREAD_NAME = "observer"

Warn = Callable[[str, str], None]  # reports a fault: its kind, and the message


class Observer:
    """Something that hears a run's events, on a thread of its own. Override what is needed."""

    #: For messages.
    name = "a reader of this run"
    #: Frames can be large, so the events of other observers come without them.
    needs_frames = False
    #: Whether the end of a run waits until it has heard every event, as it must for a file.
    finishes_backlog = False

    def start(self, warn: Warn) -> None:
        """Called before the first event, on the thread that opens the journal. An exception ends the run."""

    def on_event(self, event: Event) -> None:
        """Called for each event, in order."""

    def flush(self) -> None:
        """Called after each batch of events."""

    def on_error(self, error: Exception) -> None:
        """Called when `on_event` or `flush` has raised. Later events still come."""
        log.error("%s failed", self.name, exc_info=error)

    def close(self, missed: int, failed: bool) -> None:
        """Called last, on the thread that closes the journal, and perhaps while `on_event` hangs.

        `missed` counts the events that never reached it, and `failed` says that the run ended in an error.
        """
        if missed:
            log.warning(
                "%s fell behind and missed %d events. Read faster, or keep the run with --record.",
                *(self.name, missed),
                extra={"kind": "unobserved"},
            )

    def wants(self, event: Event) -> bool:
        """Whether to queue this event. Called on the loop's threads, so it must be quick."""
        return True


class RecordObserver(Observer):
    """An observer that hears only records."""

    def wants(self, event: Event) -> bool:
        return isinstance(event, Served)


class Mailbox:
    """The events that wait for one observer, and the thread that hands them over."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.missed = 0
        self.quiet_until = 0.0  # on time.monotonic: until then the observer works only when called
        self._waiting: deque[tuple[Event, int]] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._closing = self._busy = False
        self._last_progress = 0.0
        self._called, self._caught_up = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)
        self._thread.start()

    @property
    def fill(self) -> float:
        return self._bytes / MAX_WAITING_BYTES

    def put(self, event: Event) -> bool:
        """False if there was no room. An empty queue has room for any one event."""
        if not self.observer.wants(event):
            return True
        if isinstance(event, Served) and not self.observer.needs_frames:
            event = Served(event.record)
        size = event.nbytes
        with self._lock:
            if self._closing or (self._waiting and self._bytes + size > MAX_WAITING_BYTES):
                self.missed += 1
                return False
            self._waiting.append((event, size))
            self._bytes += size
        return True

    def catch_up(self, stop: threading.Event) -> None:
        while (self._waiting or self._busy) and not stop.is_set():
            self._caught_up.clear()
            self._called.set()
            self._caught_up.wait(COLLECT_S)

    def begin_closing(self) -> None:
        self._closing, self._last_progress = True, time.monotonic()
        self._called.set()

    def finish(self, since: float) -> int:
        """Wait for the backlog, but not for a call that hangs. Returns how many events are given up.

        No call of `on_event` begins after this has returned.
        """
        if self.observer.finishes_backlog:
            self._wait_while_moving()
        else:
            self._thread.join(max(0.0, since + CLOSE_PATIENCE_S - time.monotonic()))
        with self._lock:
            given_up = len(self._waiting)
            self._waiting.clear()
        self._wait_while_moving()
        self.missed += given_up
        return given_up

    def _wait_while_moving(self) -> None:
        while self._thread.is_alive() and time.monotonic() < self._last_progress + CLOSE_PATIENCE_S:
            self._thread.join(COLLECT_S)

    def _run(self) -> None:
        closing = False
        while not closing:
            if self._called.wait(max(COLLECT_S, self.quiet_until - time.monotonic())):
                self._called.clear()
            elif time.monotonic() < self.quiet_until and not self._closing:
                continue
            closing = self._closing
            if self._waiting:
                self._busy = True
                while event := self._take():
                    self._guarded(self.observer.on_event, event)
                self._guarded(self.observer.flush)
                self._busy = False
            self._caught_up.set()

    def _take(self) -> Event | None:
        with self._lock:
            event, size = self._waiting.popleft() if self._waiting else (None, 0)
            self._bytes -= size
        return event

    def _guarded(self, call: Callable[..., None], *arguments: Event) -> None:
        try:
            call(*arguments)
        except Exception as error:
            self.observer.on_error(error)
        self._last_progress = time.monotonic()
