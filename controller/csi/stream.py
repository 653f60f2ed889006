"""CSI that a radio streams over ZeroMQ."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing

import zmq

from controller.config.csi import CsiTable
from controller.csi.decoders import create_decoder
from controller.csi.inlet import Inlet
from controller.csi.recognise import other_format
from controller.csi.silence import Silence
from controller.errors import FrameError
from controller.events.journal import Journal
from controller.frames import Estimate, Frame, FrameClock, check_frame
from controller.model import System
from controller.security import Guard

WAKE_MS = 100  # how soon a stop is noticed
KEPT_OF_BACKLOG = 8  # the newest few are all checked, so that a bad frame cannot displace a good one
LONGEST_DRAIN_S = 0.02  # a flood never ends, and must still be served
STALL_S, LONGEST_DRAIN_AFTER_STALL_S = 0.2, 0.5  # but what has piled up during a gap does end
CATCH_UP_S = 0.1
BACKLOG = 4  # messages that were all waiting
BURST_MS = 5  # a backlog comes out of the network's buffers in bursts, with gaps up to this long
CHECK_S = 0.2  # between looks at the connection

EVENTS, READABLE = int(zmq.EVENTS), int(zmq.POLLIN)  # enums are slow on a cold cache

Arrival = tuple[list[bytes], float]


class StreamSource:
    """Receives CSI at the config's endpoint, checks it, and passes on the newest usable frame."""

    def __init__(self, table: CsiTable, system: System, guard: Guard, journal: Journal) -> None:
        self._table, self._system, self._journal = table, system, journal
        self.expects_more = True  # once the sender is known to have finished, its silence is no fault
        self._received, self._clock = 0, FrameClock()
        self._last_arrival = -math.inf
        self._has_topics = table.socket == "sub"
        self._decoder = create_decoder(table, system)
        self._inlet = Inlet(table, WAKE_MS, guard)
        self._checked = time.perf_counter()
        self._silence = Silence(table, self._inlet, journal, self._checked)

    def run(self, offer: Callable[[Frame], None], stop: threading.Event) -> None:
        with closing(self._inlet):
            while not stop.is_set():
                frames = [frame for arrival in self._receive_newest() for frame in self._check(*arrival)]
                if frames:
                    offer(frames[-1])
                if len(frames) > 1:
                    self._journal.count("dropped", len(frames) - 1)
                if (now := time.perf_counter()) - self._checked > CHECK_S:
                    self._check_inlet(now)

    def _check_inlet(self, now: float) -> None:
        self._checked = now
        if self._inlet.update():
            self._decoder.restart()
        if self._inlet.cut_off():
            cause = f"the sender was cut off, as when a part is over {self._table.max_message_mb} MB"
            self._journal.reject(None, FrameError(f"{cause}. Check its arrays, or raise csi.max_message_mb."))
        if self.expects_more:
            self._silence.check(now)
        self._inlet.mend(now, self._last_arrival)

    def _receive_newest(self) -> deque[Arrival]:
        """Wait for a message, then drain the backlog, which ZeroMQ hands over oldest first."""
        newest: deque[Arrival] = deque()
        until, bunch, catching_up_until = math.inf, 0, 0.0
        while True:
            try:
                parts = self._inlet.receive()
            except zmq.Again:
                return newest
            except FrameError as error:
                self._journal.reject(None, error)
                return newest
            arrived, bunch = time.perf_counter(), bunch + 1
            if until == math.inf:
                stalled = arrived - self._last_arrival > STALL_S
                until = arrived + (LONGEST_DRAIN_AFTER_STALL_S if stalled else LONGEST_DRAIN_S)
                if arrived - self._checked > CHECK_S + STALL_S:  # this process itself was held up
                    catching_up_until = arrived + CATCH_UP_S
            self._last_arrival = arrived
            if self._has_topics and not self._decoder.claims(parts):
                self._silence.stray = parts
            else:
                self._keep(newest, parts, arrived)
            if arrived >= until:
                return newest
            if self._inlet.socket.get(EVENTS) != READABLE:
                if (bunch < BACKLOG and arrived > catching_up_until) or not self._inlet.socket.poll(BURST_MS):
                    return newest
                bunch = 0

    def _keep(self, newest: deque[Arrival], parts: list[bytes], arrived: float) -> None:
        newest.append((parts, arrived))
        self._silence.heard = arrived
        while len(newest) > KEPT_OF_BACKLOG or (
            len(newest) > 1
            and sum(len(part) for kept, _ in newest for part in kept) > self._table.max_message_bytes
        ):
            newest.popleft()
            self._journal.count("dropped")

    def _check(self, parts: list[bytes], arrived: float) -> Iterator[Frame]:
        estimates = self._decode(parts)
        self._received += len(estimates) or 1
        if len(estimates) > KEPT_OF_BACKLOG:
            self._journal.count("dropped", len(estimates) - KEPT_OF_BACKLOG)
            del estimates[:-KEPT_OF_BACKLOG]
        for estimate in estimates:
            try:
                yield check_frame(
                    self._system, estimate, arrived, self._clock.time_of(estimate.t_ns, arrived)
                )
            except FrameError as error:
                self._journal.reject(estimate.seq, error)

    def _decode(self, parts: list[bytes]) -> list[Estimate]:
        try:
            return self._decoder.decode(parts, self._received)
        except FrameError as error:
            if self._inlet.update():  # a new sender is not held to the last one's faults
                self._decoder.restart()
                return self._decode(parts)
            advice = other_format(parts, self._table)
            self._journal.reject(None, FrameError(advice) if advice else error)
            return []
