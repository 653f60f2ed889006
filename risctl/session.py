"""What the command line and the Python API share in starting a run."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from controller import solvers
from controller.bench.boards import check_boards
from controller.config import Config
from controller.csi.replay import checked_frames
from controller.daemon import Daemon, open_daemon
from controller.errors import log
from controller.events.broadcast import Broadcast
from controller.events.journal import Journal
from controller.frames import Estimate
from controller.loop.solving import FrameSolver
from sim.bench import emulate


def warm_up(config: Config) -> None:
    name = config.loop.solver
    solvers.warm_up(config.designer().solved_system, name, lambda: log.info(solvers.compile_notice(name)))


@contextmanager
def daemon_on_boards(
    config: Config, journal: Journal, stop: threading.Event, publish: bool
) -> Iterator[Daemon]:
    """With an emulator behind each port that is "sim"."""
    check_boards(config)
    with emulate(config) as bench, open_daemon(bench.config, journal, stop, publish) as daemon:
        yield daemon


def solve_each(
    config: Config,
    estimates: Iterable[Estimate],
    budget_ms: float | None,
    journal: Journal,
    stop: threading.Event,
) -> None:
    """A design for each frame on its own, with no boards."""
    solver, broadcast = FrameSolver(config, budget_ms and budget_ms / 1000, journal), Broadcast(None, journal)
    for frame in checked_frames(estimates, config.build_system(), journal, stop):
        broadcast.record(solver.solve_alone(frame), frame)


def wait(stop: threading.Event, until: threading.Thread | None, tick: Callable[[], None]) -> None:
    """Call `tick` a few times a second until the stop, or the end of a thread."""
    while not stop.is_set() and (until is None or until.is_alive()):
        tick()
        if until:
            until.join(0.2)
        else:
            stop.wait(0.2)
