"""Pair each measurement with a pattern that the boards held from before it until after it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

from controller.loop.control import Loop
from controller.probing.radio import ProbeError, RadioLink
from drivers.base import State

Reading = TypeVar("Reading")

ATTEMPTS = 3
PAUSE_S = 0.2


class AbandonedError(Exception):
    """The search cannot go on for now."""


class Prober:
    """Its user has borrowed the boards from the loop."""

    def __init__(self, loop: Loop) -> None:
        self.radio = RadioLink(loop.config.csi, loop.stopping, loop.guard)
        self._loop = loop

    def measure(self, codes: State, antennas: State, ask: Callable[[], Reading], reason: str) -> Reading:
        loop = self._loop
        for _ in range(ATTEMPTS):
            if loop.stopping.is_set():
                break
            try:
                if not loop.applier.impose(codes, antennas, reason, changes_only=True):
                    raise ProbeError(f"a board did not confirm the pattern. {loop.bench.troubles()}")
                reading = self.while_held(codes, antennas, ask)
            except ProbeError as error:
                self.report(error)
                loop.stopping.wait(
                    0 if all(board.online.is_set() for board in loop.bench.boards) else PAUSE_S
                )
            else:
                if loop.progress:
                    loop.progress.done += 1
                return reading
        raise AbandonedError

    def while_held(self, codes: State, antennas: State, ask: Callable[[], Reading]) -> Reading:
        """One attempt, on a pattern that is in place. Raises ProbeError."""
        bench = self._loop.bench
        disturbances = bench.disturbances
        if (bench.codes, bench.antennas) == (codes, antennas):
            reading = ask()
            self._loop.journal.count("probes")
            bench.read_back()
            if (bench.codes, bench.antennas, bench.disturbances) == (codes, antennas, disturbances):
                return reading
        raise ProbeError("a board lost its pattern around a probe, so that measurement is discarded.")

    def report(self, error: ProbeError) -> None:
        if not self._loop.stopping.is_set():
            self._loop.journal.fault("probe", str(error))

    def repeat(
        self,
        search: Callable[[], None],
        hold: Callable[[], object],
        ask: Callable[[State], object],
        times: float = math.inf,
    ) -> None:
        """Search and hold in turn. After an abandoned search, the last design serves until `ask` works."""
        loop = self._loop
        try:
            while times > 0 and not loop.stopping.is_set():
                try:
                    with loop.borrow():
                        search()
                except AbandonedError:
                    if not loop.stopping.is_set():
                        kept = "the last design is back" if loop.applier.latest else "there is no design yet"
                        loop.journal.fault(
                            "probe", f"the search is abandoned, and {kept}. It will start again."
                        )
                        loop.go_stale()
                    self._wait_until_able(ask)
                    continue
                finally:
                    loop.progress = None
                if times := times - 1:
                    hold()
        finally:
            self.radio.close()

    def _wait_until_able(self, ask: Callable[[State], object]) -> None:
        loop = self._loop
        while not loop.stopping.wait(PAUSE_S) and loop.bench.wait_online(loop.stopping, math.inf):
            update = loop.applier.latest
            try:
                if update:
                    ask(update.antennas)
                return
            except ProbeError as error:
                self.report(error)
