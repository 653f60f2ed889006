"""Threads whose failure ends the run, instead of going unseen."""

from __future__ import annotations

import threading
from collections.abc import Callable


class ThreadGroup:
    """Threads that are waited for together. An exception in one sets `stop`, and `join` raises it."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._threads: list[threading.Thread] = []
        self._failure: Exception | None = None

    def start(self, name: str, work: Callable[[], object]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._failure = self._failure or error
                self._stop.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread

    def join(self, patience_s: float | None = None) -> None:
        """Wait for each thread, at most `patience_s` if that is given, then raise the first failure."""
        for thread in self._threads:
            thread.join(patience_s)
        if self._failure:
            raise self._failure
