"""Pair each measurement with a pattern that the boards held from before it until after it."""

from __future__ import annotations

import threading

from controller.bench.bench import Bench
from controller.bench.responder import Measurement, ProbeError, Responder
from controller.events.journal import Journal
from drivers.base import State

ATTEMPTS = 3
PAUSE_S = 0.2


class AbandonedError(Exception):
    """No measurement can be had for now, or the run is ending. The cause has been reported."""


class Prober:
    """Measures through the bench. The caller must have borrowed the bench, except to wait."""

    def __init__(self, bench: Bench, meter: Responder, journal: Journal, stop: threading.Event) -> None:
        self._bench, self._meter, self._journal, self._stop = bench, meter, journal, stop

    def measure(
        self, codes: State, antennas: State, reason: str | None = None, shape: tuple[int, ...] | None = None
    ) -> Measurement:
        """Set a pattern and measure once, with a few attempts. Raises AbandonedError.

        `reason` is for the state topic. With none, the pattern is in place already, and is not written.
        `shape` is the one that the channel must have, if earlier probes have set it.
        """
        boards = self._bench.boards
        for _ in range(ATTEMPTS):
            if self._stop.is_set():
                break
            try:
                if reason and not self._bench.set(codes, antennas, reason, changes_only=True):
                    raise ProbeError(f"a board did not confirm the pattern. {boards.troubles()}")
                measurement = self._while_held(codes, antennas)
                if shape and measurement.channel is not None and (seen := measurement.channel.shape) != shape:
                    raise ProbeError(
                        f"Y changed shape from {shape} to {seen}. Keep the subcarriers the same."
                    )
                return measurement
            except ProbeError as error:
                self._report(error)
                if not all(board.online.is_set() for board in boards.all):
                    self._stop.wait(PAUSE_S)
        raise AbandonedError

    def wait_until_ready(self) -> None:
        """Return once the boards and the meter answer, or at the stop. It changes no board."""
        while not self._stop.wait(PAUSE_S) and self._bench.boards.wait_online(self._stop):
            try:
                if antennas := self._bench.selection():
                    self._meter.measure(antennas)
                return
            except ProbeError as error:
                self._report(error)

    def _while_held(self, codes: State, antennas: State) -> Measurement:
        boards = self._bench.boards
        disturbances = boards.disturbances
        if boards.held() == (codes, antennas):
            measurement = self._meter.measure(antennas)
            self._journal.count("probes")
            boards.read_back()
            if boards.held() == (codes, antennas) and boards.disturbances == disturbances:
                return measurement
        raise ProbeError(
            "a board lost its pattern around a probe, so that measurement is discarded. "
            "If it goes on, check the board's power and its cable."
        )

    def _report(self, error: ProbeError) -> None:
        if not self._stop.is_set():
            self._journal.fault("probe", str(error))
