import logging
import math

import pytest

from controller.events.monitor import Monitor, Stages
from controller.events.trace import SLOTS, Trace
from controller.events.types import BenchState, Delivery, Held, Notice, Record, SearchReport, Served
from tests.events.support import reading
from tests.support import lab_config


@pytest.fixture
def monitor():
    config = lab_config()
    return Monitor(config.build_system(), config.groups(), config.goal)


DELIVERY = Delivery(latency_ms=3.5, applied_t_ns=1, late=False, boards_ms=2.0, relay_operations=0)


def record(status, code, **fields):
    return Record(0, status, "so", 1.0, (code,) * 8, (0, 1), delivery=DELIVERY)._replace(**fields)


def test_held_follows_the_boards_and_not_the_designs(monitor):
    monitor.on_event(Served(record("applied", 1)))
    monitor.on_event(Served(record("superseded", 2)))
    assert monitor.held == ((1,) * 8, (0, 1))
    monitor.on_event(Served(record("failed", 3, held=Held(None, (0, 1)))))
    assert monitor.held.codes is None
    assert monitor.trace.since(0)[-1]["outage"]
    monitor.on_event(
        BenchState("run", True, "reboot", "ris", Held((0,) * 8, (-1, 4)), None, False, 0, 0, 0, {})
    )
    assert monitor.held.json() == {"codes": [0] * 8, "antennas": [None, 4]}


def test_a_search_begins_anew_after_a_record_and_after_one_that_was_given_up(monitor):
    given_up = BenchState("run", True, "restored", None, Held(None, None), None, False, 0, 0, 0, {})
    for event in (reading(-10, "check"), given_up, reading(-50, "check"), reading(-42, "power", code=1)):
        monitor.on_event(event)
    assert (monitor.held.codes, monitor.course.last.best_db) == ((1,) * 8, -42)
    monitor.on_event(Served(record("applied", 1, search=SearchReport(-42, 2, [-42], -42, gain_db=7))))
    monitor.on_event(reading(-70, "power"))
    assert (monitor.course.random_db, monitor.course.last.number, monitor.readings) == (-49, 1, 4)


def test_stages_add_up_to_the_latency():
    assert Stages.of(record("applied", 0), DELIVERY) == (3.5, 0.5, 1.0, 2.0)
    searched = record("applied", 0, search=SearchReport(-40, 128, [-40], -40), solve_ms=900)
    assert Stages.of(searched, DELIVERY) == (3.5, 1.5, 0.0, 2.0)


def test_news_does_not_push_out_faults(monitor):
    monitor.on_event(Notice("lost", "ris is gone"))
    for _ in range(100):
        monitor.on_event(Notice("power", "a search ended", logging.INFO))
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
