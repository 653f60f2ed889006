"""Put a run together from its config, start its threads, and end it in order."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cached_property

from controller.bench.bench import Bench
from controller.bench.boards import Boards
from controller.bench.meters import Meters, ProbeError, create_meters
from controller.bench.prober import Prober
from controller.bench.staleness import Staleness
from controller.config import Config
from controller.csi.control_socket import ControlSocket
from controller.csi.power_method import PowerMethod
from controller.csi.probing import Method, ProbingSource, Progress
from controller.csi.replay import checked_frames
from controller.csi.sounding_method import SoundingMethod
from controller.csi.stream import StreamSource
from controller.csi.tracking_method import TrackingMethod
from controller.errors import InputError
from controller.events.broadcast import Broadcast
from controller.events.journal import Journal
from controller.frames import Estimate
from controller.loop.scheduler import WORKERS, Loop
from controller.loop.solving import FrameSolver
from controller.security import Guard
from controller.threads import ThreadGroup
from drivers.errors import MismatchError
from drivers.meters.base import Meter

STUCK_S = 30.0  # far beyond any budget, and any driver's time-outs
REPLAY_PATIENCE_S = 5.0  # for a board that has gone silent, when no clock is running


class Daemon:
    """The parts of one run, as `open_daemon` makes them. It hands each source what that needs."""

    def __init__(
        self,
        config: Config,
        boards: Boards,
        broadcast: Broadcast,
        guard: Guard,
        journal: Journal,
        stop: threading.Event,
        meters: Mapping[str, Meter] | None,
    ) -> None:
        self.config, self.boards, self.broadcast, self.journal = config, boards, broadcast, journal
        self.stop, self.threads = stop, ThreadGroup(stop)
        meters = (
            create_meters(config, guard, lambda: boards.held().antennas or ()) if meters is None else meters
        )
        self.meters = Meters(meters, journal, stop)
        self.bench = Bench(config, boards, self.meters, broadcast, journal, stop)
        self.prober = Prober(self.bench, journal, stop)
        self.staleness = Staleness(config.loop, self.bench, journal)
        self._guard, self._solver = guard, FrameSolver(config, config.loop.budget_s, journal, stop)
        hold_s = config.loop.hold_ms / 1000
        self.loop = Loop(self._solver, self.bench, self.staleness, broadcast, journal, stop, hold_s)

    @property
    def progress(self) -> Progress | None:
        return self.probing.progress if "probing" in vars(self) else None

    def stuck(self) -> bool:
        """Whether a solver or a driver has hung."""
        starts = (self._solver.busy_since, self.bench.writing_since)
        patience_s = STUCK_S + self.config.loop.budget_s
        return any(start is not None and time.perf_counter() - start > patience_s for start in starts)

    def start(self, searches: float = math.inf) -> threading.Thread | None:
        """Open the config's sockets, wait for the boards, and serve.

        Returns the source's thread, or None if the run was stopped first.
        """
        self.start_control()
        source = self.start_stream() if self.config.csi.source == "stream" else self.start_probing(searches)
        if not self.boards.wait_online(self.stop):
            return None
        self.loop.start_serving()
        return source

    def start_control(self) -> None:
        if self.config.control:
            control = ControlSocket(self.config, self._guard, self.bench, self.loop.borrow, self.journal)
            self.threads.start("control", lambda: control.run(self.stop))

    @cached_property
    def stream(self) -> StreamSource:
        return StreamSource(self.config.csi, self.config.build_system(), self._guard, self.journal)

    def start_stream(self) -> threading.Thread:
        stream = self.stream  # which opens its socket, on this thread, so that a bad address raises here
        self.staleness.start_clock()
        self.loop.wake()
        return self.threads.start("source", lambda: stream.run(self.loop.offer, self.stop))

    @cached_property
    def probing(self) -> ProbingSource:
        """The sounding, tracking or search by power that the config describes."""
        config, bench, journal = self.config, self.bench, self.journal
        method: Method
        if config.csi.source == "sounding":
            method = sounding = SoundingMethod(config, bench, journal, self.loop.solve)
            if config.csi.track:
                method = TrackingMethod(config, bench, journal, sounding, self.loop.refine)
        else:
            method = PowerMethod(config, bench, journal)
        return ProbingSource(method, self.prober, self.staleness, self.loop.borrow, journal)

    def start_probing(self, searches: float = math.inf) -> threading.Thread:
        source = self.probing
        # So that a wrong config shows at once. A meter that is away is waited for.
        for name in self.meters.by_name:
            with suppress(ProbeError):
                self.meters.connect(name)

        def probe() -> None:
            self.boards.wait_online(self.stop)
            source.run(self.stop, searches)

        return self.threads.start("source", probe)

    def start_replay(self, estimates: Iterable[Estimate], interval_s: float | None) -> threading.Thread:
        """Serve every frame in order; or, given an interval, offer one in each, as a radio would."""
        self.require_boards()
        self.loop.start_serving()

        def replay() -> None:
            system = self.config.build_system()
            apart_s = self.config.loop.interval_ms / 1000 if interval_s is None else None
            for frame in checked_frames(estimates, system, self.journal, self.stop, interval_s, apart_s):
                if interval_s is None:
                    self.loop.serve(frame, REPLAY_PATIENCE_S)
                else:
                    self.loop.offer(frame)
            self.loop.wait_until_idle()

        return self.threads.start("source", replay)

    def require_boards(self) -> None:
        """For a run that does not wait for a board: the first attempt to connect decides."""
        while not self.boards.wait_online(self.stop, time.perf_counter() + 0.05):
            troubles = [board.trouble for board in self.boards.all if board.trouble]
            if self.stop.is_set() or any(isinstance(trouble, MismatchError) for trouble in troubles):
                self.stop.wait()
                return
            if troubles:
                raise InputError(self.boards.troubles())


@contextmanager
def open_daemon(
    config: Config,
    journal: Journal,
    stop: threading.Event,
    publish: bool = True,
    meters: Mapping[str, Meter] | None = None,
) -> Iterator[Daemon]:
    """A run with no source yet, on a config whose ports all have names. Leaving raises what ended it.

    `meters` take the place of the config's.
    """
    plans = config.boards().values()
    emulated = any(plan.spec.port in config.sim.ports for plan in plans)
    emulated |= meters is None and any(table.port in config.sim.ports for table in config.meters)
    guard = Guard(config.security, journal)
    endpoint = config.publish.bind if publish else None
    options = guard.options("publish.bind", endpoint, bind=True) if endpoint else {}
    with (
        guard.admitting(),
        closing(Broadcast(endpoint, journal, emulated, options)) as broadcast,
        Boards(plans, config.system.rf_chains, journal) as boards,  # which outlive an update under way
    ):
        daemon = Daemon(config, boards, broadcast, guard, journal, stop, meters)
        boards.keep(stop, daemon.bench.report_state)
        daemon.threads.start("heartbeat", daemon.bench.beat)
        for _ in range(WORKERS):
            daemon.threads.start("serve", daemon.loop.work)
        try:
            yield daemon
        finally:
            stop.set()
            daemon.loop.wake()
            try:
                daemon.threads.join()
            finally:
                daemon.meters.close()
                daemon.loop.finish()
                if config.loop.on_exit == "safe":
                    daemon.bench.take_safe_state()
                daemon.bench.report_state("exit")
