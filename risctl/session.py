"""What the command line and the Python API share in starting a run."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from controller.bench.boards import check_boards
from controller.config import Config, parse_config
from controller.csi.replay import checked_frames
from controller.daemon import Daemon, open_daemon
from controller.errors import log
from controller.events.broadcast import Broadcast
from controller.events.fault_log import FaultLog
from controller.events.journal import Journal
from controller.events.observers import Observer
from controller.frames import Estimate
from controller.loop.solving import FrameSolver
from controller.solvers import designer
from drivers.meters.base import Meter
from sim.bench import emulate


def warm_up(config: Config, bar: Callable[[float], None] | None = None) -> None:
    designer.warm_up(config.designer().solved_system, config.solver, log.info, bar)


@contextmanager
def daemon_on_boards(
    config: Config,
    journal: Journal,
    stop: threading.Event,
    publish: bool,
    meters: Mapping[str, Meter] | None = None,
) -> Iterator[Daemon]:
    """With an emulator behind each port that is "sim"."""
    check_boards(config)
    with emulate(config) as bench, open_daemon(bench.config, journal, stop, publish, meters) as daemon:
        yield daemon


def for_measuring(config: Config, own_meter: bool = False) -> Config:
    """The config as a script or `measure` uses it: no stream, no tracking, no safe state at the end."""
    tables = config.tables()
    tables.get("loop", {}).pop("on_exit", None)
    tables["csi"] = config.csi.keys_for("sounding" if config.csi.source == "sounding" else "power")
    tables["csi"].pop("track", None)
    if own_meter:
        tables.pop("meters", None)
    return parse_config(tables)


@contextmanager
def measuring(
    config: Config, stop: threading.Event, record: Path | None, meters: Mapping[str, Meter] | None = None
) -> Iterator[Daemon]:
    """The bench with its boards connected and no source. It publishes if the config has `[publish]`."""
    observers: list[Observer] = [FaultLog()]
    if record:
        from controller.recording import Recorder  # only when asked for, to keep the start quick

        observers.append(Recorder(record, config))
    publish = "publish" in config.model_fields_set
    with Journal(observers) as journal, daemon_on_boards(config, journal, stop, publish, meters) as daemon:
        daemon.require_boards()
        if stop.is_set():
            for board in daemon.boards.all:
                board.check()  # one that does not match the config has set the stop
        yield daemon


def solve_each(
    config: Config,
    estimates: Iterable[Estimate],
    budget_ms: float | None,
    journal: Journal,
    stop: threading.Event,
) -> None:
    """A design for each frame on its own, with no boards."""
    solver = FrameSolver(config, budget_ms and budget_ms / 1000, journal, stop)
    broadcast = Broadcast(None, journal)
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
