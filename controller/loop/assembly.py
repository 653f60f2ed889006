"""Build a loop from a config whose ports all have names."""

from __future__ import annotations

import difflib
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from controller.config import Config
from controller.errors import InputError
from controller.loop.bench import Bench
from controller.loop.board import Board
from controller.loop.control import Loop
from controller.loop.fault_log import FaultLog
from controller.loop.journal import Journal, Observer
from controller.loop.publisher import Publisher
from drivers.base import Driver, Kind
from drivers.registry import create_driver, driver_names


def check_boards(config: Config, need_ports: bool = True) -> None:
    """What `solve` can do without, and a run cannot."""
    for kind, table in config.boards().items():
        if table.driver not in (names := driver_names(kind)):
            nearest = difflib.get_close_matches(table.driver, names, n=1)
            fix = f"Did you mean {nearest[0]}?" if nearest else f"Choose one of {', '.join(names)}."
            raise InputError(f"{kind}.driver: there is no driver {table.driver!r}. {fix}")
        if need_ports and table.port is None:
            raise InputError(
                f'{kind}.port is missing. Name the serial port, or write "sim" for the emulator.'
            )
    if config.has_switch and config.ris.port == config.switch.port not in (None, "sim"):
        raise InputError(f"ris.port and switch.port are both {config.ris.port}. Give each board its own.")


def build_driver(config: Config, kind: Kind) -> Driver:
    table = config.boards()[kind]
    assert table.port is not None
    return create_driver(table.driver, config.board_spec(kind, table.port))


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
    tables = config.boards()
    boards = {
        kind: Board(kind, build_driver(config, kind), table.settle_ms / 1000, journal)
        for kind, table in tables.items()
    }
    bench = Bench(boards["ris"], boards.get("switch"), config.system.rf_chains)
    emulated = any(table.port in config.sim.ports for table in tables.values())
    with (
        closing(Publisher(config.publish.bind if publish else None, journal, emulated)) as publisher,
        Loop(config, bench, publisher, journal, stop) as loop,
    ):
        yield loop
