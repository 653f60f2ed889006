import logging
import threading

import pytest

from controller.errors import log
from controller.events import journal as module
from controller.events import observers
from controller.events.fault_log import FaultLog
from controller.events.journal import Journal
from controller.events.types import Notice
from tests.events.support import Calls
from tests.loop.rig import Gate
from tests.support import Inbox

MEGABYTE = "x" * 2**20


def test_observers_work_only_while_a_source_that_can_wait_pauses(monkeypatch):
    monkeypatch.setattr(module, "PAUSE_EVERY_S", 3600)
    monkeypatch.setattr(module, "LONGEST_QUIET_S", 3600)
    with Journal([Calls(heard := Inbox())]) as journal:
        for frame in range(7):  # the last fills the queue to over a tenth
            journal.pause_for_observers(threading.Event())
            journal.note(str(frame), MEGABYTE)
        with Journal(
            [Calls(collected := Inbox())]
        ) as witness:  # it collects as usual, so ours had its chance
            witness.note("frame", "0")
            collected.next()
        assert not heard.seen
        journal.pause_for_observers(threading.Event())
        assert [int(notice.kind) for notice in heard.seen] == list(range(7))


def test_observers_go_on_when_the_source_is_held_up():
    with Journal([Calls(heard := Inbox())]) as journal:
        journal.pause_for_observers(threading.Event())
        journal.fault("board", "silent")
        assert heard.next().message == "silent"


def test_a_stop_ends_the_wait_for_a_stuck_observer():
    with Journal([Calls(gate := Gate(lambda event: None))]) as journal:
        journal.note("frame", "0")
        gate.entered.next()
        stop = threading.Event()
        waiter = threading.Thread(target=journal.wait_for_observers, args=(stop,))
        waiter.start()
        stop.set()
        waiter.join(60)
        assert not waiter.is_alive()
        gate.open.set()


def test_a_queue_holds_64_mib_and_the_rest_is_counted():
    with Journal([Calls(gate := Gate(lambda event: None))]) as journal:
        journal.note("frame", "first")
        gate.entered.next()
        for _ in range(100):
            journal.note("frame", MEGABYTE)
        gate.open.set()
    assert (len(gate.entered.seen), journal.counts()["unobserved"]) == (1 + 63, 37)


def test_news_left_out_of_the_log_is_no_warning(caplog, monkeypatch):
    monkeypatch.setattr(log, "propagate", True)
    fault_log = FaultLog()
    with caplog.at_level(logging.INFO, "risctl"):
        for count in range(5):
            fault_log.on_event(Notice("sounding", f"sounding {count} is done", logging.INFO))
            fault_log.on_event(Notice("board", f"reboot {count}"))
        caplog.clear()
        fault_log.close(0, False)
    assert [(entry.levelname, entry.args) for entry in caplog.records] == [
        ("INFO", (2, "sounding")),
        ("WARNING", (2, "board")),
    ]


def test_what_a_stuck_observer_misses_at_the_end_is_counted(monkeypatch):
    monkeypatch.setattr(observers, "CLOSE_PATIENCE_S", 0)
    with Journal([Calls(gate := Gate(lambda event: None))]) as journal:
        for frame in range(3):
            journal.note("frame", str(frame))
        gate.entered.next()
        journal.close()
    gate.open.set()
    assert journal.counts()["unobserved"] == 2


class Diary(observers.Observer):
    def __init__(self, fails_in=None):
        self.calls, self._fails_in = [], fails_in

    def start(self, warn):
        self._note("start")

    def on_event(self, event):
        self._note(event.message)

    def on_error(self, error):
        self.calls.append(f"error in {error}")

    def close(self, missed, failed):
        self._note("failed" if failed else "close")

    def _note(self, call):
        self.calls.append(call)
        if call == self._fails_in:
            raise OSError(call)


def test_an_observer_hears_of_its_own_error_and_goes_on():
    with Journal([diary := Diary("one")]) as journal:
        journal.note("", "one")
        journal.note("", "two")
    assert diary.calls == ["start", "one", "error in one", "two", "close"]


@pytest.mark.parametrize(("call", "ending"), [("start", "failed"), ("close", "close")])
def test_an_observer_is_closed_when_another_cannot_start_or_close(call, ending):
    with pytest.raises(OSError, match=call), Journal([diary := Diary(), Diary(call)]):
        pass
    assert diary.calls == ["start", ending]
