"""Work on the bench away from the caller's thread, so that Ctrl-C never cuts a board off in mid-command."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent import futures
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from controller.errors import RunError

WAKE_S = 0.05

Result = TypeVar("Result")


class Errands:
    """Runs one job at a time on a thread of its own, while the caller waits and does errands for it."""

    def __init__(self) -> None:
        #: Set once the caller has given up. The job should then end at its next safe point.
        self.cancelled = threading.Event()
        self._pool = futures.ThreadPoolExecutor(1, "lab")
        self._errands: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def run(self, job: Callable[[], Result]) -> Result:
        """An exception on this thread, from an errand or Ctrl-C, cancels the job and is raised after it."""
        errands: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._wait_until_idle()  # a second Ctrl-C leaves the last job to end by itself
        self._errands = errands
        self.cancelled.clear()
        try:
            outcome = self._pool.submit(job)
            outcome.add_done_callback(lambda _: errands.put(lambda: None))
            while not outcome.done():
                try:
                    errand = errands.get(timeout=WAKE_S)  # on Windows, Ctrl-C cannot end a wait
                except Empty:
                    continue
                errand()
        except BaseException:
            self.cancelled.set()
            self._wait_until_idle()
            raise
        return outcome.result()

    def ask(self, function: Callable[[], Result]) -> Result:
        """For a job: call the function on the thread that waits in `run`."""
        answer: futures.Future[Result] = futures.Future()
        self._errands.put(partial(_answer, answer, function))
        while not futures.wait([answer], WAKE_S).done:
            if self.cancelled.is_set():
                raise RunError("the caller has given up")
        return answer.result()

    def close(self) -> None:
        self.cancelled.set()
        self._pool.shutdown()

    def _wait_until_idle(self) -> None:
        if self.cancelled.is_set():
            self._pool.submit(lambda: None).result()


def _answer(answer: futures.Future[Any], function: Callable[[], object]) -> None:
    answer.set_result(function())
