"""Frames, staleness, borrowing, board faults and stops, interleaved at random."""

import random
import threading
import time
from collections import Counter

import pytest

from controller import solvers
from controller.events.types import OUTCOMES
from tests.loop.rig import Gate, rig
from tests.support import WAIT_S

BOARD = {"baud": 2_000_000, "timeout_ms": 20}
SAFE = [0] * 8


@pytest.mark.parametrize("seed", range(12))
def test_each_frame_ends_as_one_record_or_one_count_and_no_thread_outlives_the_run(seed, monkeypatch):
    monkeypatch.setattr("controller.bench.boards.CONNECTING_PATIENCE_S", WAIT_S)
    dice, before, offered = random.Random(seed), set(threading.enumerate()), []
    loop = {"stale_ms": dice.choice([2, 10]), "on_stale": dice.choice(["safe", "keep"])}
    loop["hold_ms"] = dice.choice([0, 0, 3])
    with rig(ris=BOARD | {"settle_ms": dice.choice([0, 6])}, switch=BOARD, loop=loop) as lab:
        daemon, done = lab.daemon, threading.Event()
        daemon.staleness.start_clock()

        def offer(dice):
            offered.append(len(offered))
            lab.loop.offer(lab.frame(offered[-1]))
            done.wait(dice.choice([0, 0, 0.001, 0.004, 0.02]))

        def borrow(dice):
            with lab.loop.borrow():
                daemon.bench.set((dice.randrange(4),) * 8, None, "control")
            done.wait(dice.uniform(0, 0.08))

        def trouble(dice):
            board = dice.choice(list(lab.bench.boards.values()))
            dice.choice([board.reboot, board.silence])()
            done.wait(dice.uniform(0, 0.05))
            board.resume()
            done.wait(dice.uniform(0, 0.2))

        def repeat(step):
            own = random.Random(f"{seed} {step.__name__}")
            while not done.is_set():
                step(own)

        actors = [
            daemon.threads.start("actor", lambda s=step: repeat(s)) for step in (offer, borrow, trouble)
        ]
        done.wait(dice.uniform(0.2, 0.5))
        if abrupt := seed % 2:
            daemon.stop.set()
        done.set()
        for actor in actors:
            actor.join(WAIT_S)
        if not abrupt:  # then nothing may be left waiting, and the CSI must go stale
            lab.loop.wait_until_idle()
            since_ns = time.time_ns()
            state = lab.states.next(
                lambda state: state["t_ns"] > since_ns and state["csi_stale"] and state["held"]["codes"]
            )
            if loop["on_stale"] == "safe" and state["held"]["codes"] != SAFE:
                lab.states.next(lambda state: state["held"]["codes"] == SAFE)
    counts, records = daemon.journal.counts(), lab.records.seen
    assert sum(counts[outcome] for outcome in OUTCOMES) == len(offered) == len(records) + counts["dropped"]
    assert max(Counter(record["seq"] for record in records).values(), default=1) == 1
    assert [record["n"] for record in records] == list(range(len(records)))
    assert lab.states.seen[-1]["reason"] == "exit"
    assert not set(threading.enumerate()) - before


def test_a_design_that_is_solved_while_the_safe_state_is_written_is_sent_and_goes_stale_too(monkeypatch):
    with rig(loop={"stale_ms": 50, "on_stale": "safe"}) as lab:
        driver = lab.daemon.boards.panels[0].driver
        monkeypatch.setattr(driver, "apply", writing := Gate(driver.apply))
        monkeypatch.setattr(solvers, "solve", solving := Gate(solvers.solve))
        solving.open.set()
        lab.daemon.staleness.start_clock()
        writing.entered.next()
        frame = lab.frame(0)
        object.__setattr__(frame, "arrived", frame.arrived + WAIT_S)  # so that no stall can outdate it
        lab.loop.offer(frame)
        solving.entered.next()
        writing.open.set()
        assert lab.records.next()["status"] == "applied"
        for reason in ("resumed", "safe"):
            lab.states.next(lambda state, reason=reason: state["reason"] == reason)
        assert lab.latched()["codes"] == SAFE
