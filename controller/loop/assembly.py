"""Build a loop from a config whose ports all have names."""

from __future__ import annotations

import difflib
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from controller.config import Config
from controller.config.boards import SIM_PORT
from controller.errors import InputError
from controller.loop.bench import Bench
from controller.loop.board import Board
from controller.loop.control import Loop
from controller.loop.fault_log import FaultLog
from controller.loop.journal import Journal, Observer
from controller.loop.publisher import Publisher
from controller.security import Guard
from drivers.registry import create_driver, driver_names


def check_boards(config: Config, need_ports: bool = True) -> None:
    """What `solve` can do without, and a run cannot."""
    owners: dict[str, str] = {}
    for key, plan in config.boards().items():
        port = plan.spec.port
        if plan.driver not in (names := driver_names(plan.spec.kind)):
            nearest = difflib.get_close_matches(plan.driver, names, n=1)
            fix = f"Did you mean {nearest[0]}?" if nearest else f"Choose one of {', '.join(names)}."
            raise InputError(f"{key}.driver: there is no driver {plan.driver!r}. {fix}")
        if need_ports and not port:
            raise InputError(f'{key}.port is missing. Name the serial port, or write "sim" for the emulator.')
        if port not in ("", SIM_PORT) and owners.setdefault(port, key) != key:
            raise InputError(f"{owners[port]}.port and {key}.port are both {port}. Give each board its own.")
        create_driver(plan.driver, plan.spec)  # which checks the sizes and options, and does no I/O


@contextmanager
def open_journal(observers: Iterable[Observer]) -> Iterator[Journal]:
    journal, fault_log = Journal(), FaultLog()
    journal.observe(fault_log)
    for observer in observers:
        journal.observe(observer)
    try:
        yield journal
    finally:
        journal.close()
        fault_log.flush()


@contextmanager
def open_loop(
    config: Config, journal: Journal, stop: threading.Event, publish: bool = True
) -> Iterator[Loop]:
    plans = config.boards().values()
    bench = Bench(
        [Board(plan, create_driver(plan.driver, plan.spec), journal) for plan in plans],
        config.system.rf_chains,
    )
    emulated = any(plan.spec.port in config.sim.ports for plan in plans)
    guard = Guard(config.security, journal)
    endpoint = config.publish.bind if publish else None
    options = guard.options("publish.bind", endpoint, bind=True) if endpoint else {}
    with (
        guard.admitting(),
        closing(Publisher(endpoint, journal, emulated, options)) as publisher,
        Loop(config, bench, publisher, journal, stop, guard) as loop,
    ):
        yield loop
