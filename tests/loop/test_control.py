import json

import pytest
import zmq

from controller import solvers
from drivers.errors import NoReplyError
from tests.loop.rig import Gate, rig, state_of
from tests.support import random_csi, rate_of, zmq_socket


def test_an_applied_record_is_what_the_boards_latched():
    with rig() as lab:
        for seq in range(5):
            record = lab.serve(lab.frame(seq))
            assert (record["status"], record["seq"], record["n"]) == ("applied", seq, seq)
            assert state_of(record) == lab.latched()
            assert record["sum_rate"] == pytest.approx(rate_of(record, random_csi(seq)))
            assert record["emulated"] and record["latency_ms"] > record["solve_ms"] > 0


def test_the_newest_frame_wins_while_the_solver_is_busy(monkeypatch):
    with rig() as lab:
        monkeypatch.setattr(solvers, "solve", gate := Gate(solvers.solve))
        lab.loop.offer(lab.frame(0))
        gate.entered.next()
        for seq in (1, 2, 3):
            lab.loop.offer(lab.frame(seq))
        gate.open.set()
        assert lab.records.next(lambda record: record["seq"] != 0)["seq"] == 3
        assert lab.daemon.journal.counts()["dropped"] == 2


def test_a_design_that_waits_for_busy_boards_is_superseded(monkeypatch):
    with rig() as lab:
        driver = lab.daemon.boards.panels[0].driver
        monkeypatch.setattr(driver, "apply", boards := Gate(driver.apply))
        monkeypatch.setattr(solvers, "solve", solver := Gate(solvers.solve))
        solver.open.set()
        for seq in range(3):
            lab.loop.offer(lab.frame(seq))
            solver.entered.next()
            if seq == 0:
                boards.entered.next()
        assert lab.records.next()["status"] == "superseded"
        boards.open.set()
        assert state_of(lab.records.next(lambda record: record["seq"] == 2)) == lab.latched()
    outcomes = [(record["n"], record["seq"], record["status"]) for record in lab.records.seen]
    assert outcomes == [(0, 1, "superseded"), (1, 0, "applied"), (2, 2, "applied")]


def test_a_solver_failure_costs_one_frame(monkeypatch):
    with rig() as lab:
        first = lab.serve(lab.frame(0))
        with monkeypatch.context() as patch:
            patch.setattr(solvers, "solve", lambda *_, **__: 1 / 0)
            lab.loop.offer(lab.frame(1))
            assert lab.records.next(lambda record: record["seq"] == 1)["status"] == "error"
        assert lab.latched() == state_of(first)
        lab.loop.offer(lab.frame(2))
        assert lab.records.next()["status"] == "applied"


def test_a_failed_record_says_what_each_board_holds_and_the_loop_repairs_it(monkeypatch):
    def silent(state):
        raise NoReplyError("silent")

    with rig() as lab:
        with monkeypatch.context() as patch:
            patch.setattr(lab.daemon.boards.switch.driver, "apply", silent)
            patch.setattr(lab.daemon.boards.switch.driver, "read", lambda: silent(None))
            record = lab.serve(lab.frame(0))
        assert (record["status"], record["applied_t_ns"]) == ("failed", None)
        assert record["held"] == {"codes": record["codes"], "antennas": None}
        state = lab.states.next(lambda state: state["reason"] == "repair")
        assert state["held"] == state_of(record) == lab.latched()
        assert state["design"]["precoders"] == record["precoders"]
        assert state["design"]["repaired"] and state["design"]["latency_ms"] > record["latency_ms"]
        assert 0 < state["design"]["applied_t_ns"] <= state["t_ns"]


def test_a_reboot_while_idle_is_announced_and_repaired():
    with rig() as lab:
        record = lab.serve(lab.frame(0))
        lab.bench.boards["switch"].reboot()
        rebooted = lab.states.next(lambda state: state["reason"] == "reboot")
        assert (rebooted["held"]["antennas"], rebooted["design"]) == ([None, None], None)
        lab.states.next(lambda state: state["reason"] == "repair")
        assert lab.latched() == state_of(record)


def test_a_late_subscriber_hears_the_design_in_force():
    with rig() as lab, zmq_socket(zmq.SUB) as subscriber:
        record = lab.serve(lab.frame(0))
        subscriber.connect(lab.daemon.broadcast.endpoint)
        subscriber.subscribe(b"state")
        assert json.loads(subscriber.recv_multipart()[1])["design"] == record


def test_settling_comes_before_applied_and_a_missed_interval_is_flagged():
    with rig(ris={"settle_ms": 30}, loop={"interval_ms": 20}) as lab:
        record = lab.serve(lab.frame(0))
        assert record["status"] == "applied" and record["late"] and record["latency_ms"] >= 30


def test_hold_keeps_the_boards_still():
    with rig(loop={"hold_ms": 3_600_000}) as lab:
        lab.loop.offer(lab.frame(0))
        first = lab.records.next()
        lab.loop.offer(lab.frame(1))
        lab.states.next(lambda state: state["reason"] == "heartbeat")
        assert lab.latched() == state_of(first)
    assert lab.records.seen == [first]


def test_without_a_switch_antenna_t_is_on_chain_t():
    with rig(system={"rf_chains": 5}, switch={"driver": "none"}) as lab:
        record = lab.serve(lab.frame(0))
        assert (record["status"], record["antennas"]) == ("applied", [0, 1, 2, 3, 4])
        assert list(lab.bench.boards) == ["ris"]
