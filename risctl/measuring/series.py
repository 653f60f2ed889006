"""Take one reading of each pattern in a series, after a check of the meter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from controller.bench.prober import AbandonedError, FlatReadingsError
from controller.daemon import Daemon
from controller.errors import RunError, log
from controller.estimation.training import switch_settings
from controller.events.types import Reading
from controller.search.meter_check import CAUSES
from drivers.base import State

Step = tuple[int, State]  # a pattern's number, and its codes


def read_series(
    daemon: Daemon, steps: Iterable[Step], antennas: State | None
) -> Iterator[tuple[int, Reading]]:
    """Ends early at the daemon's stop. A device that fails is waited for, once the check has passed."""
    prober, stop = daemon.prober, daemon.stop
    if not (antennas := antennas or daemon.bench.selection()):
        antennas = switch_settings(daemon.config.build_system(), daemon.boards.held().antennas)[0]
        log.info("a chain had no antenna, so the switch takes %s. --antennas chooses others.", list(antennas))
    try:
        report = prober.check_meter(antennas)
    except AbandonedError as error:
        if stop.is_set():
            return
        raise RunError(f"nothing was measured. {error}") from None
    if report.sees_surface == "yes":
        log.info("meter check: %s", report)
    else:
        log.warning("meter check: %s. %s", report, CAUSES)
    shape = None
    for number, codes in steps:
        while True:
            try:
                reading = prober.measure(codes, antennas, "measure", shape=shape)
                break
            except FlatReadingsError as error:
                raise RunError(f"{error} Discard the last rows, which all read the same.") from None
            except AbandonedError:
                if stop.is_set():
                    return
                daemon.journal.fault("waiting", "waiting for the bench. Ctrl-C keeps the readings so far.")
                prober.wait_until_ready()
        shape = None if reading.channel is None else reading.channel.shape
        yield number, reading
