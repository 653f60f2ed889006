"""The source for a radio that can only measure through the surface: probe, hold the result, and repeat."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.bench.meters import ProbeError
from controller.bench.prober import PAUSE_S, AbandonedError, FlatReadingsError, Prober
from controller.bench.staleness import Staleness
from controller.events.journal import Journal
from controller.events.types import Reading, Record
from controller.search.meter_check import FlatError

PROGRESS_EVERY_S = 5.0  # in the log, which is all that a service shows
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 30.0  # after readings that did not depend on the pattern
NEW_SIGNAL_DB = 3.0

Borrow = Callable[[], AbstractContextManager[None]]  # gives the caller the bench, and restores it after


@dataclass
class Progress:
    """How far a sounding or a search has come, in probes."""

    label: str
    total: int
    done: int = 0
    open_ended: bool = False  # whether the meter's check and re-reads come on top of the total


class Method(Protocol):
    """A way from probes to a design. Its calls that measure have the bench, and may raise AbandonedError."""

    rest_s: float  # the least time between two rounds, for the relays' sake

    @property
    def hold_s(self) -> float:
        """How long to wait before the next call of `still_good`."""

    def plan(self) -> Progress | None:
        """The size of the next round, or None if it is too short to show."""

    def find(self, prober: Prober) -> Record | None:
        """Probe, then apply and publish a design. Raises FlatError if the pattern has no effect."""

    def still_good(self, prober: Prober) -> bool:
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
        self._levels_db: list[tuple[float, ...]] = []  # of the last round
        self._finding = False
        prober.on_answer = self._count

    def run(self, stop: threading.Event, rounds: float = math.inf) -> None:
        holding, pause_s, retry_s = False, 0.0, 0.0
        while rounds > 0 and not stop.wait(pause_s):
            try:
                with self._borrow():
                    if not holding:
                        self._find()
                        holding, rounds, retry_s = True, rounds - 1, 0.0
                    elif holding := self._method.still_good(self._prober):
                        self._staleness.end()
                pause_s = self._method.hold_s if holding else 0.0
            except FlatReadingsError as error:
                if not retry_s:
                    self._journal.fault(
                        "flat",
                        f"the search is abandoned, since {error} "
                        "The boards go back to what they held, and it is tried again from time to time.",
                    )
                self._go_stale()
                holding, pause_s, retry_s = False, 0.0, min(2 * retry_s or FIRST_RETRY_S, LONGEST_RETRY_S)
                self._wait_for_a_signal(stop, retry_s)
            except AbandonedError:
                if stop.is_set():
                    return
                if not holding:
                    self._journal.fault(
                        "probe",
                        "the search is abandoned, and the boards go back to what they held before it. "
                        "It starts again once they and the radio answer.",
                    )
                self._go_stale()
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
        self._levels_db, self._finding = [], True
        try:
            if record := self._method.find(self._prober):
                self._staleness.end()
            return record
        except FlatError as error:
            raise FlatReadingsError(str(error)) from None
        finally:
            self.progress, self._finding = None, False

    def _count(self, reading: Reading, again: bool) -> None:
        if self._finding:
            self._levels_db.append(reading.power_db)
        if progress := self.progress:
            progress.total += progress.open_ended and (again or reading.reason == "check")
            progress.total = max(progress.total, progress.done + 1)
            progress.done += 1
            if time.monotonic() > self._progress_due:
                self._progress_due = time.monotonic() + PROGRESS_EVERY_S
                self._journal.note("progress", f"{progress.label}: probe {progress.done} of {progress.total}")

    def _go_stale(self) -> None:
        with self._borrow():
            self._staleness.begin()

    def _wait_for_a_signal(self, stop: threading.Event, longest_s: float) -> None:
        """Watch the meter, with the boards at rest, until it leaves the range of the last round."""
        lowest, highest = np.min(self._levels_db, axis=0), np.max(self._levels_db, axis=0)
        margin, until = np.minimum(highest - lowest, NEW_SIGNAL_DB), time.monotonic() + longest_s
        stop.wait(self._method.rest_s)
        while not stop.wait(PAUSE_S) and time.monotonic() < until:
            with suppress(ProbeError):  # the next round reports it
                levels = self._prober.glance()
                if levels and np.any((levels < lowest - margin) | (levels > highest + margin)):
                    return
