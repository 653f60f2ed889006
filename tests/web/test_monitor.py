import logging
import math

import pytest

from controller.loop.journal import Notice, Served, StateChange
from controller.loop.monitor import Monitor, Stages
from controller.loop.trace import SLOTS, Trace
from tests.support import lab_config


@pytest.fixture
def monitor():
    config = lab_config()
    return Monitor(config.build_system(), config.groups())


def served(status, code, **fields):
    times = {"solve_ms": 1.0, "boards_ms": 2.0, "latency_ms": 3.5}
    return Served({"status": status, "codes": [code] * 8, "antennas": [0, 1], **times, **fields}, None)


def test_held_follows_the_boards_and_not_the_designs(monitor):
    monitor(served("applied", 1))
    monitor(served("superseded", 2))
    assert monitor.held == {"codes": [1] * 8, "antennas": [0, 1]}
    monitor(served("failed", 3, held={"codes": None, "antennas": [0, 1]}))
    assert monitor.held["codes"] is None
    assert monitor.trace.since(0)[-1]["outage"]
    monitor(StateChange({"held": {"codes": [0] * 8, "antennas": [None, 4]}, "csi_stale": False}))
    assert monitor.held == {"codes": [0] * 8, "antennas": [None, 4]}


def test_stages_add_up_to_the_latency():
    assert Stages.of(served("applied", 0).record) == (3.5, 0.5, 1.0, 2.0)
    assert Stages.of(served("applied", 0, power_db=-40, solve_ms=900).record) == (3.5, 1.5, 0.0, 2.0)


def test_news_does_not_push_out_faults(monitor):
    monitor(Notice("lost", "ris is gone"))
    for _ in range(100):
        monitor(Notice("power", "a search ended", logging.INFO))
    assert [fault.kind for fault in monitor.recent_faults] == ["lost"]


def test_a_trace_keeps_the_means_of_recent_slots():
    now = 0.0
    trace = Trace(lambda: now)
    for value in (1.0, 3.0, None, math.nan):
        trace.add("rate", value)
    assert trace.since(0) == [{"slot": 0, "t": 0.0, "rate": 2.0}]
    for _ in range(2 * SLOTS):
        now += 1
        trace.add("rate", now)
    points = trace.since(0)
    assert [point["rate"] for point in points] == list(range(SLOTS + 1, 2 * SLOTS + 1))
    assert trace.since(points[-2]["slot"]) == points[-2:]
