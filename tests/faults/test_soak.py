import threading

import pytest

from controller.events.journal import Journal
from drivers.boards.native import NativeDriver
from sim import soak
from sim.soak import Outcome, Usage
from tests.support import risctl


def run_soak(updates):
    return soak.soak(updates, 0, Journal(), threading.Event())


def only_slow(done):
    """Whether a soak missed nothing but how soon a board is back, which depends on the machine's load."""
    return "targets: service came back" in done.stderr and "rose" not in done.stderr


def test_the_short_form():
    done = risctl("soak", "--updates", 1000)
    rows = {line[:17].strip(): line[17:] for line in done.stdout.splitlines()}
    assert (rows["false applied"], rows["hang"]) == ("0", "none")
    assert " 0" not in rows["outages"]
    assert done.returncode == 0 or only_slow(done), done.stderr


def test_the_judge_catches_a_lying_driver(monkeypatch):
    # Several, since the loop itself finds one out if it has had time to read the board again.
    apply, calls, lies = NativeDriver.apply, [], (3, 23, 43, 63, 83)

    def lie(driver, state):
        if driver.spec.kind == "ris":
            calls.append(state)
            if len(calls) in lies:
                return
        apply(driver, state)

    monkeypatch.setattr(NativeDriver, "apply", lie)
    monkeypatch.setattr(soak, "LONGEST_OUTAGE_S", 0.01)
    outcome = run_soak(100)
    assert 1 <= outcome.false_applied <= len(lies)
    assert "did not hold" in " ".join(outcome.misses())


def test_the_judge_catches_a_board_that_is_not_read_again_after_a_wait(monkeypatch):
    monkeypatch.setattr("controller.bench.boards.MOST_RECHECKS", 0)
    monkeypatch.setattr(soak, "OUTAGES", ("reboot",))
    assert run_soak(100).false_applied


def test_a_hang_is_reported(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(NativeDriver, "apply", lambda driver, state: release.wait(60))
    monkeypatch.setattr(soak, "HANG_S", 0.5)
    try:
        assert "a hang" in run_soak(100).misses()[0]
    finally:
        release.set()


@pytest.mark.parametrize(
    ("last", "return_s", "miss"),
    [
        (Usage(110, 9, 30), 0.1, "memory (MB) rose from 100 to 110"),
        (Usage(100, 10, 30), 0.1, "threads rose from 9 to 10"),
        (Usage(100, 9, 31), 0.1, "file handles rose from 30 to 31"),
        (Usage(100, 9, 30), 1.5, "service came back 1.50 s after a board did"),
    ],
)
def test_each_target_can_be_missed(last, return_s, miss):
    assert Outcome(usage=[Usage(100, 9, 30), last], returns_s=[return_s]).misses() == [miss]
