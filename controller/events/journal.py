"""The one stream of a run's events, and its counts."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Self

from controller.events.observers import Mailbox, Observer
from controller.events.types import Event, Notice

# A source that can wait lets the observers work this often. If it fails to, they go on by themselves.
PAUSE_EVERY_S, LONGEST_QUIET_S = 0.05, 0.25
PAUSE_AT_FILL = 0.1  # of a queue


class Journal:
    """Passes events to observers, from any thread and without waiting.

    Entering it starts the observers. Leaving it lets them hear what still waits, and closes them.
    """

    def __init__(self, observers: Iterable[Observer] = ()) -> None:
        self._observers = list(observers)
        self._mailboxes: list[Mailbox] = []
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._next_pause = 0.0

    def __enter__(self) -> Self:
        try:
            for observer in self._observers:
                observer.start(self.fault)
                self._mailboxes.append(Mailbox(observer))
        except BaseException:
            self.close(failed=True)
            raise
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self.close(failed=failure is not None)

    def emit(self, event: Event) -> None:
        for mailbox in self._mailboxes:
            if not mailbox.put(event):
                self.count("unobserved")

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[name] += amount

    def counts(self) -> Counter[str]:
        with self._lock:
            return self._counts.copy()

    def fault(self, kind: str, message: str) -> None:
        self.emit(Notice(kind, message))

    def note(self, kind: str, message: str) -> None:
        self.emit(Notice(kind, message, logging.INFO))

    def reject(self, seq: int | None, cause: Exception) -> None:
        self.count("rejected")
        self.fault("rejected", f"rejected {'a frame' if seq is None else f'frame {seq}'}: {cause}")

    def pause_for_observers(self, stop: threading.Event) -> None:
        """For a source that has time to wait, before each frame. Observers then work only while it pauses.

        So a slow one misses nothing, and none takes the GIL from a solver that has a budget.
        """
        crowded = any(mailbox.fill > PAUSE_AT_FILL for mailbox in self._mailboxes)
        if crowded or time.monotonic() > self._next_pause:
            self.wait_for_observers(stop)
            self._next_pause = time.monotonic() + PAUSE_EVERY_S
            for mailbox in self._mailboxes:
                mailbox.quiet_until = time.monotonic() + LONGEST_QUIET_S

    def wait_for_observers(self, stop: threading.Event) -> None:
        for mailbox in self._mailboxes:
            mailbox.catch_up(stop)

    def close(self, failed: bool = False) -> None:
        """Every observer is closed, even if another's `close` raises."""
        mailboxes, self._mailboxes, since = self._mailboxes, [], time.monotonic()
        for mailbox in mailboxes:
            mailbox.begin_closing()
        with ExitStack() as closings:
            for mailbox in mailboxes:
                if given_up := mailbox.finish(since):
                    self.count("unobserved", given_up)
                closings.callback(mailbox.observer.close, mailbox.missed, failed)
