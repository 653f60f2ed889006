"""Prometheus metrics. A scrape reads the run's own statistics, so a frame costs nothing more."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from controller.daemon import Daemon
from controller.events.course import score_of
from controller.events.journal import Journal
from controller.events.monitor import Monitor, meters_in_use
from controller.events.types import OUTCOMES
from risctl.service.address import Address

BUCKETS_MS = (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
SEARCH_FIGURES = {
    "score_db": "The score of the last search's pattern.",
    "gain_db": "That score over the score of random patterns.",
    "held_out_db": "The RMS error of its model on unseen readings.",
}


class _Collector:
    def __init__(self, journal: Journal, monitor: Monitor, daemon: Callable[[], Daemon | None]) -> None:
        self._journal, self._monitor, self._daemon = journal, monitor, daemon

    def collect(self) -> Iterator[Metric]:
        counts, monitor = self._journal.counts(), self._monitor
        frames = CounterMetricFamily("risctl_frames", "Frames by outcome.", labels=["outcome"])
        for outcome in OUTCOMES:
            frames.add_metric([outcome], counts[outcome])
        yield frames
        yield CounterMetricFamily("risctl_late", "Updates confirmed after the interval.", counts["late"])
        yield CounterMetricFamily("risctl_repairs", "States restored on a board.", counts["repairs"])
        yield GaugeMetricFamily("risctl_sum_rate", "Of the last design, in bit/s/Hz.", monitor.rate.last)
        for name, times in (("latency", monitor.latency_ms), ("solve", monitor.solve_ms)):
            buckets = [(str(edge / 1000), times.count_up_to(edge)) for edge in BUCKETS_MS]
            yield HistogramMetricFamily(
                f"risctl_{name}_seconds",
                f"A record's {name}_ms.",
                [*buckets, ("+Inf", times.count)],
                times.total / 1000,
            )
        yield from _of_ageing(monitor)
        yield from _of_readings(monitor)
        yield from _of_search(monitor)
        if daemon := self._daemon():
            yield from _of_boards(daemon)
            yield _of_meters(daemon)


def _of_ageing(monitor: Monitor) -> Iterator[Metric]:
    ageing = monitor.ageing
    for name, where, rates in (
        ("expected_rate", "predicted channel", monitor.expected_rate),
        ("next_rate", "next frame", ageing.next_rate),
    ):
        if rates.count:
            yield GaugeMetricFamily(f"risctl_{name}", f"Of a design on the {where}, in bit/s/Hz.", rates.last)
    if coherence := ageing.coherence:
        time = GaugeMetricFamily("risctl_coherence_seconds", "The coherence time.", labels=["bound"])
        time.add_metric([coherence.bound or "none"], coherence.seconds)
        yield time
        yield GaugeMetricFamily("risctl_too_slow", "Whether the channel outruns the loop.", ageing.too_slow)


def _of_readings(monitor: Monitor) -> Iterator[Metric]:
    yield CounterMetricFamily("risctl_readings", "Readings of the meters.", monitor.readings)
    power = GaugeMetricFamily("risctl_power_db", "Of the last reading.", labels=["receiver"])
    powers_db = monitor.last_reading.power_db if monitor.last_reading else ()
    for receiver, level_db in enumerate(powers_db):
        power.add_metric([str(receiver)], level_db)
    yield power
    if (score_db := score_of(monitor.course.goal, powers_db)) is not None:
        yield GaugeMetricFamily("risctl_score_db", "Of the last reading, by the goal.", score_db)


def _of_search(monitor: Monitor) -> Iterator[Metric]:
    search = monitor.last_record and monitor.last_record.search
    for name, meaning in SEARCH_FIGURES.items():
        if search and (value := getattr(search, name)) is not None:
            yield GaugeMetricFamily(f"risctl_search_{name}", meaning, value)


def _of_meters(daemon: Daemon) -> Metric:
    online = GaugeMetricFamily("risctl_meter_online", "Whether a meter answers.", labels=["meter"])
    for name, health in meters_in_use(daemon.meters.health()).items():
        online.add_metric([name], health["online"])
    return online


def _of_boards(daemon: Daemon) -> Iterator[Metric]:
    online = GaugeMetricFamily("risctl_board_online", "Whether a board answers.", labels=["board"])
    events = CounterMetricFamily("risctl_board_events", "A driver's own counters.", labels=["board", "event"])
    for board in daemon.boards.all:
        online.add_metric([board.name], board.online.is_set())
        for event, count in board.driver.counters.copy().items():
            events.add_metric([board.name, event], count)
    yield from (online, events)
    yield CounterMetricFamily(
        "risctl_relay_operations", "Chains that changed antenna.", daemon.boards.operations
    )
    yield GaugeMetricFamily("risctl_csi_stale", "Whether CSI has stopped coming.", daemon.staleness.stale)
    yield GaugeMetricFamily("risctl_emulated", "Whether any board is emulated.", daemon.broadcast.emulated)


@contextmanager
def serve_metrics(
    address: Address, journal: Journal, monitor: Monitor, daemon: Callable[[], Daemon | None]
) -> Iterator[int]:
    """Yields the port."""
    registry = CollectorRegistry()
    registry.register(_Collector(journal, monitor, daemon))
    ProcessCollector(registry=registry)
    with address.explaining_failure():
        server, thread = start_http_server(address.port, address.host, registry)
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
        thread.join()
