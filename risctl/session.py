"""The runs that the command line and the Python API both offer."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from controller import solvers
from controller.config import Config
from controller.csi.frame import Estimate, check_frame
from controller.csi.replay import replay
from controller.csi.stream import StreamSource
from controller.errors import FrameError, InputError
from controller.loop.assembly import check_boards, open_loop
from controller.loop.control import Loop
from controller.loop.designer import Designer
from controller.loop.journal import Journal, log
from controller.loop.publisher import Publisher
from controller.probing.control_socket import ControlSocket
from controller.probing.power_source import PowerSource
from controller.probing.sounding_source import SoundingSource
from drivers.errors import MismatchError
from sim.bench import emulate


def warm_up(config: Config) -> None:
    name = config.loop.solver
    solvers.warm_up(config.build_system(), name, lambda: log.info(solvers.compile_notice(name)))


@contextmanager
def loop_on_boards(config: Config, journal: Journal, stop: threading.Event, publish: bool) -> Iterator[Loop]:
    check_boards(config)
    with emulate(config) as bench, open_loop(bench.config, journal, stop, publish) as loop:
        yield loop


def start_daemon(loop: Loop, searches: float = math.inf) -> threading.Thread | None:
    """Open the sockets, wait for the boards and serve. Returns the source's thread, or None if stopped."""
    config = loop.config
    if config.control:
        loop.start_source(ControlSocket(config.control, loop).run)
    if config.csi.source == "stream":
        source = loop.start_source(StreamSource(config.csi, loop).run)
        loop.watch_for_stale_csi()
    else:
        prober = SoundingSource(loop) if config.csi.source == "sounding" else PowerSource(loop)

        def probe() -> None:
            loop.bench.wait_online(loop.stopping, math.inf)
            prober.run(searches)

        source = loop.start_source(probe)
    if not loop.bench.wait_online(loop.stopping, math.inf):
        return None
    loop.start()
    return source


def require_boards(loop: Loop) -> None:
    """For commands that do not wait for a board: the first attempt to connect decides."""
    while not loop.bench.wait_online(loop.stopping, time.perf_counter() + 0.05):
        troubles = [board.trouble for board in loop.bench.boards if board.trouble]
        if loop.stopping.is_set() or any(isinstance(trouble, MismatchError) for trouble in troubles):
            loop.stopping.wait()
            return
        if troubles:
            raise InputError(loop.bench.troubles())


def start_replay(loop: Loop, estimates: Iterable[Estimate], realtime: bool) -> threading.Thread:
    require_boards(loop)
    loop.start()
    interval_s = loop.config.loop.interval_ms / 1000 if realtime else None
    return loop.start_source(lambda: replay(loop, estimates, interval_s))


def solve_each(
    config: Config,
    estimates: Iterable[Estimate],
    budget_ms: float | None,
    journal: Journal,
    stop: threading.Event,
) -> None:
    """A design for each frame on its own, with no boards."""
    system = config.build_system()
    designer = Designer(config, system, budget_ms and budget_ms / 1000, journal)
    publisher = Publisher(None, journal)
    for estimate in estimates:
        journal.take_turn(stop)
        if stop.is_set():
            return
        try:
            frame = check_frame(system, estimate)
        except FrameError as error:
            journal.reject(estimate.seq, error)
        else:
            publisher.record(designer.design(frame)[1], frame)


def wait(stop: threading.Event, until: threading.Thread | None, tick: Callable[[], None]) -> None:
    """Call `tick` a few times a second until the stop, or the end of a thread."""
    while not stop.is_set() and (until is None or until.is_alive()):
        tick()
        if until:
            until.join(0.2)
        else:
            stop.wait(0.2)
