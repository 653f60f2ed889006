import logging
import threading

import pytest

from controller.loop import journal as module
from controller.loop.fault_log import FaultLog
from controller.loop.journal import Journal, Notice
from tests.loop.rig import Gate
from tests.support import Inbox


@pytest.fixture
def journal():
    yield (opened := Journal())
    opened.close()


def test_observers_work_only_while_a_source_that_takes_turns_pauses(journal, monkeypatch):
    monkeypatch.setattr(module, "TURN_S", 3600)
    monkeypatch.setattr(module, "LONGEST_TURN_S", 3600)
    journal.observe(heard := Inbox())
    for frame in range(module.EVENTS_IN_A_TURN + 1):
        journal.take_turn(threading.Event())
        journal.note("frame", str(frame))
    witness = Journal()  # whose observer collects as usual, so ours has had its chance
    witness.observe(collected := Inbox())
    witness.note("frame", "0")
    collected.next()
    witness.close()
    assert not heard.seen
    journal.take_turn(threading.Event())
    assert [int(notice.message) for notice in heard.seen] == list(range(module.EVENTS_IN_A_TURN + 1))


def test_observers_go_on_when_the_source_is_held_up(journal):
    journal.observe(heard := Inbox())
    journal.take_turn(threading.Event())
    journal.fault("board", "silent")
    assert heard.next().message == "silent"


def test_a_stop_ends_the_wait_for_a_stuck_observer(journal):
    journal.observe(gate := Gate(lambda event: None))
    journal.note("frame", "0")
    gate.entered.next()
    stop = threading.Event()
    waiter = threading.Thread(target=journal.wait_for_observers, args=(stop,))
    waiter.start()
    stop.set()
    waiter.join(60)
    assert not waiter.is_alive()
    gate.open.set()


def test_news_left_out_of_the_log_is_no_warning(caplog, monkeypatch):
    monkeypatch.setattr(module.log, "propagate", True)
    fault_log = FaultLog()
    with caplog.at_level(logging.INFO, "risctl"):
        for count in range(5):
            fault_log(Notice("sounding", f"sounding {count} is done", logging.INFO))
            fault_log(Notice("board", f"reboot {count}"))
        caplog.clear()
        fault_log.flush()
    assert [(entry.levelname, entry.args) for entry in caplog.records] == [
        ("INFO", (2, "sounding")),
        ("WARNING", (2, "board")),
    ]


def test_what_a_stuck_observer_misses_at_the_end_is_counted(journal, monkeypatch):
    monkeypatch.setattr(module, "LAST_WORDS_S", 0)
    journal.observe(gate := Gate(lambda event: None))
    for frame in range(3):
        journal.note("frame", str(frame))
    journal.close()
    journal.close()
    gate.open.set()
    assert journal.counts()["unobserved"] == 3
