"""Readings that can be relied on: fresh, tried again after a fault, and published."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.bench.bench import Bench
from controller.bench.meters import ProbeError
from controller.events.journal import Journal
from controller.events.types import Reading
from controller.model import Indices
from controller.probes import answer
from controller.search.freshness import Freshness
from controller.search.meter_check import MOST_REQUESTS, Check, FlatError, MeterReport, check_meter
from drivers.base import State

ATTEMPTS = 3
PAUSE_S = 0.2


class AbandonedError(Exception):
    """No reading can be had for now, or the run is ending. The message gives the cause, which is logged."""


class FlatReadingsError(AbandonedError):
    """The readings do not depend on the pattern. The message gives the causes to check, and is not logged."""


class Prober:
    """Measures through the bench. The caller must have borrowed the bench, except to wait."""

    def __init__(self, bench: Bench, journal: Journal, stop: threading.Event) -> None:
        self._bench, self._journal, self._stop = bench, journal, stop
        self.freshness = Freshness()
        #: Told of each answer, fresh or not, and whether it is to a request that was made again.
        self.on_answer: Callable[[Reading, bool], None] = lambda reading, again: None
        self._rng = np.random.default_rng([bench.config.loop.seed, 1])

    @property
    def requests(self) -> int:
        """All that the meters have answered, fresh or not."""
        return self.freshness.requests

    def check_meter(self, antennas: State) -> MeterReport:
        """Alternate random patterns, and leave one on the boards. `measure` makes up for what it finds.

        Raises AbandonedError if no reading can be had. A meter that does not see the surface is reported.
        """
        return self.check(antennas).report

    def check(self, antennas: State, enough: int = MOST_REQUESTS) -> Check:
        """As `check_meter`, with the fresh readings, which it publishes for the reason "check"."""
        config, freshness = self._bench.config, self.freshness
        groups, answers = config.groups(), list[Reading]()

        def request(pattern: Indices) -> Reading:
            answers.append(self._request(codes := groups.codes(pattern), antennas, "check"))
            freshness.note((codes, antennas), answers[-1])
            return answers[-1]

        states = len(config.build_system().states)
        check = answer(check_meter(groups.count, states, self._rng, freshness.report, enough), request)
        freshness.adopt(check.report)
        for asked, late in zip(answers, answers[check.report.lag :], strict=False):
            if any(late is seen for _, seen in check.readings):
                self._bench.publish_reading(replace(late, codes=asked.codes, t_ns=asked.t_ns))
        return check

    def measure(
        self,
        codes: State,
        antennas: State,
        reason: str,
        in_place: bool = False,
        shape: tuple[int, ...] | None = None,
        most: float = math.inf,
    ) -> Reading:
        """As Bench.measure, but asks until the reading is fresh, and publishes it. Raises AbandonedError.

        `shape` is the one that the channel must have, if earlier probes have set it.
        A value that may be a repeat is read again only within `most` requests.
        """
        before = self.requests

        def request() -> Reading:
            return self._request(codes, antennas, reason, in_place, shape, again=self.requests > before)

        try:
            return self._bench.publish_reading(self.freshness.read((codes, antennas), request, most))
        except FlatError as error:
            raise FlatReadingsError(str(error)) from None

    def wait_until_ready(self) -> None:
        """Return once the boards and the meters answer, or at the stop. It changes no board."""
        while not self._stop.wait(PAUSE_S) and self._bench.boards.wait_online(self._stop):
            try:
                self.glance()
                return
            except ProbeError as error:
                self._report(error)

    def glance(self) -> tuple[float, ...] | None:
        """The powers through what the boards hold, unpublished; None with no antennas. Raises ProbeError."""
        if not self._bench.selection():
            return None
        self.freshness.note(None, seen := self._bench.meters.measure())
        return seen.power_db

    def _request(
        self,
        codes: State,
        antennas: State,
        reason: str,
        in_place: bool = False,
        shape: tuple[int, ...] | None = None,
        again: bool = False,
    ) -> Reading:
        """Set and measure, with a few attempts. With `again`, the pattern is taken to be set already."""
        cause = "the run is ending"
        for attempt in range(ATTEMPTS):
            if self._stop.is_set():
                break
            try:
                reading = self._bench.measure(codes, antennas, reason, in_place or (again and not attempt))
                if shape and reading.channel is not None and (seen := reading.channel.shape) != shape:
                    raise ProbeError(
                        f"Y changed shape from {shape} to {seen}. Keep the subcarriers the same."
                    )
                self.on_answer(reading, again)
                return reading
            except ProbeError as error:
                cause = self._report(error)
                if not all(board.online.is_set() for board in self._bench.boards.all):
                    self._stop.wait(PAUSE_S)
        raise AbandonedError(cause)

    def _report(self, error: ProbeError) -> str:
        if not self._stop.is_set():
            self._journal.fault("probe", str(error))
        return str(error)
