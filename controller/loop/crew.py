"""Threads that stop together, and whose failure ends the run instead of going unseen."""

from __future__ import annotations

import threading
from collections.abc import Callable


class Crew:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._threads: list[threading.Thread] = []
        self._failure: Exception | None = None

    def start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._failure = self._failure or error
                self._stopping.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread

    def join(self) -> None:
        """Wait for every thread, then raise the first failure."""
        for thread in self._threads:
            thread.join()
        if self._failure:
            raise self._failure
