"""The source for a radio that can only measure through the surface: probe, hold the result, and repeat."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from controller.bench.prober import PAUSE_S, AbandonedError, Prober
from controller.bench.staleness import Staleness
from controller.events.journal import Journal
from controller.events.types import Reading, Record

PROGRESS_EVERY_S = 5.0  # in the log, which is all that a service shows

Borrow = Callable[[], AbstractContextManager[None]]  # gives the caller the bench, and restores it after
Measure = Callable[..., Reading]  # as Prober.measure


@dataclass
class Progress:
    """How far a sounding or a search has come, in probes."""

    label: str
    total: int
    done: int = 0


class Method(Protocol):
    """A way from probes to a design. Its calls that measure have the bench, and may raise AbandonedError."""

    @property
    def hold_s(self) -> float:
        """How long to wait before the next call of `still_good`."""

    def plan(self) -> Progress:
        """The size of the next round."""

    def find(self, measure: Measure) -> Record | None:
        """Probe, then apply and publish a design."""

    def still_good(self, measure: Measure) -> bool:
        """Whether the design can serve on."""


class ProbingSource:
    """Runs a method round after round. A measurement that has to be given up makes the CSI stale."""

    def __init__(
        self, method: Method, prober: Prober, staleness: Staleness, borrow: Borrow, journal: Journal
    ) -> None:
        self.progress: Progress | None = None
        self._method, self._prober, self._staleness = method, prober, staleness
        self._borrow, self._journal = borrow, journal
        self._progress_due = math.inf

    def run(self, stop: threading.Event, rounds: float = math.inf) -> None:
        holding, pause_s = False, 0.0
        while rounds > 0 and not stop.wait(pause_s):
            try:
                with self._borrow():
                    if not holding:
                        self._find()
                        holding, rounds = True, rounds - 1
                    elif holding := self._method.still_good(self._measure):
                        self._staleness.end()
                pause_s = self._method.hold_s if holding else 0.0
            except AbandonedError:
                if stop.is_set():
                    return
                self._go_stale(holding)
                holding = holding and not self._staleness.goes_safe  # only a design ends the safe state
                pause_s = PAUSE_S if holding else 0.0
                if not holding:
                    self._prober.wait_until_ready()

    def once(self) -> Record | None:
        """One round. Raises AbandonedError."""
        with self._borrow():
            return self._find()

    def _find(self) -> Record | None:
        self.progress, self._progress_due = self._method.plan(), time.monotonic() + PROGRESS_EVERY_S
        try:
            if record := self._method.find(self._measure):
                self._staleness.end()
            return record
        finally:
            self.progress = None

    def _measure(self, *arguments: Any, **keywords: Any) -> Reading:
        reading = self._prober.measure(*arguments, **keywords)
        if progress := self.progress:
            progress.done += 1
            if time.monotonic() > self._progress_due:
                self._progress_due = time.monotonic() + PROGRESS_EVERY_S
                self._journal.note("progress", f"{progress.label}: probe {progress.done} of {progress.total}")
        return reading

    def _go_stale(self, holding: bool) -> None:
        if not holding:
            self._journal.fault(
                "probe",
                "the search is abandoned, and the boards go back to what they held before it. "
                "It starts again once they and the radio answer.",
            )
        with self._borrow():
            self._staleness.begin()
