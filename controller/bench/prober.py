"""Readings that can be relied on: tried again after a fault, and published."""

from __future__ import annotations

import threading

from controller.bench.bench import Bench
from controller.bench.meters import ProbeError
from controller.events.journal import Journal
from controller.events.types import Reading
from drivers.base import State

ATTEMPTS = 3
PAUSE_S = 0.2


class AbandonedError(Exception):
    """No reading can be had for now, or the run is ending. The message gives the cause, which is logged."""


class Prober:
    """Measures through the bench. The caller must have borrowed the bench, except to wait."""

    def __init__(self, bench: Bench, journal: Journal, stop: threading.Event) -> None:
        self._bench, self._journal, self._stop = bench, journal, stop

    def measure(
        self,
        codes: State,
        antennas: State,
        reason: str,
        in_place: bool = False,
        shape: tuple[int, ...] | None = None,
    ) -> Reading:
        """As Bench.measure, with a few attempts. Raises AbandonedError.

        `shape` is the one that the channel must have, if earlier probes have set it.
        """
        cause = "the run is ending"
        for _ in range(ATTEMPTS):
            if self._stop.is_set():
                break
            try:
                reading = self._bench.measure(codes, antennas, reason, in_place)
                if shape and reading.channel is not None and (seen := reading.channel.shape) != shape:
                    raise ProbeError(
                        f"Y changed shape from {shape} to {seen}. Keep the subcarriers the same."
                    )
                return self._bench.publish_reading(reading)
            except ProbeError as error:
                cause = self._report(error)
                if not all(board.online.is_set() for board in self._bench.boards.all):
                    self._stop.wait(PAUSE_S)
        raise AbandonedError(cause)

    def wait_until_ready(self) -> None:
        """Return once the boards and the meters answer, or at the stop. It changes no board."""
        while not self._stop.wait(PAUSE_S) and self._bench.boards.wait_online(self._stop):
            try:
                if self._bench.selection():
                    self._bench.meters.measure()
                return
            except ProbeError as error:
                self._report(error)

    def _report(self, error: ProbeError) -> str:
        if not self._stop.is_set():
            self._journal.fault("probe", str(error))
        return str(error)
