"""Pair each measurement with a pattern that the boards held from before it until after it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from controller.loop.control import Loop
from controller.probing.borrowing import borrowed, held_selection
from controller.probing.radio import ProbeError, RadioLink
from drivers.base import State

Reading = TypeVar("Reading")

ATTEMPTS = 3
PAUSE_S = 0.2
PROGRESS_EVERY_S = 5.0  # in the log, which is all that a service shows


class AbandonedError(Exception):
    """The search cannot go on for now."""


class Prober(Generic[Reading]):
    """Whoever measures has borrowed the boards from the loop."""

    def __init__(self, loop: Loop, ask: Callable[[State], Reading], reason: str) -> None:
        """`ask` gets one reading from `radio`, given the antennas. `reason` is for the `state` topic."""
        self.radio = RadioLink(loop.config.csi, loop.stopping, loop.guard)
        self._loop = loop
        self._ask = ask
        self._reason = reason
        self._progress_due = math.inf

    def measure(self, codes: State, antennas: State, in_place: bool = False) -> Reading:
        """Writes the pattern first, unless it is `in_place`. Raises AbandonedError."""
        loop = self._loop
        for _ in range(ATTEMPTS):
            if loop.stopping.is_set():
                break
            try:
                if not (in_place or loop.applier.impose(codes, antennas, self._reason, changes_only=True)):
                    raise ProbeError(f"a board did not confirm the pattern. {loop.bench.troubles()}")
                reading = self._while_held(codes, antennas)
            except ProbeError as error:
                self._report(error)
                if not all(board.online.is_set() for board in loop.bench.boards):
                    loop.stopping.wait(PAUSE_S)
            else:
                self._count_progress()
                return reading
        raise AbandonedError

    def repeat(self, search: Callable[[], None], hold: Callable[[], object], times: float) -> None:
        """Search and hold in turn."""
        loop = self._loop
        try:
            while times > 0 and not loop.stopping.is_set():
                if not self._completes(search):
                    self._wait_for_the_radio()
                elif times := times - 1:
                    hold()
        finally:
            self.radio.close()

    def _completes(self, search: Callable[[], None]) -> bool:
        loop = self._loop
        try:
            with borrowed(loop):
                self._progress_due = time.monotonic() + PROGRESS_EVERY_S
                search()
        except AbandonedError:
            if not loop.stopping.is_set():
                loop.journal.fault(
                    "probe",
                    "the search is abandoned, and the boards go back to what they held before it. "
                    "It starts again once they and the radio answer.",
                )
                loop.go_stale()
            return False
        finally:
            loop.progress = None
        return True

    def _wait_for_the_radio(self) -> None:
        """Without touching the boards."""
        loop = self._loop
        while not loop.stopping.wait(PAUSE_S) and loop.bench.wait_online(loop.stopping, math.inf):
            try:
                if antennas := held_selection(loop):
                    self._ask(antennas)
                return
            except ProbeError as error:
                self._report(error)

    def _while_held(self, codes: State, antennas: State) -> Reading:
        bench = self._loop.bench
        disturbances = bench.disturbances
        if (bench.codes, bench.antennas) == (codes, antennas):
            reading = self._ask(antennas)
            self._loop.journal.count("probes")
            bench.read_back()
            if (bench.codes, bench.antennas, bench.disturbances) == (codes, antennas, disturbances):
                return reading
        raise ProbeError(
            "a board lost its pattern around a probe, so that measurement is discarded. "
            "If it goes on, check the board's power and its cable."
        )

    def _count_progress(self) -> None:
        if not (progress := self._loop.progress):
            return
        progress.done += 1
        if time.monotonic() > self._progress_due:
            self._progress_due = time.monotonic() + PROGRESS_EVERY_S
            news = f"{progress.label}: probe {progress.done} of {progress.total}"
            self._loop.journal.note("progress", news)

    def _report(self, error: ProbeError) -> None:
        if not self._loop.stopping.is_set():
            self._loop.journal.fault("probe", str(error))
