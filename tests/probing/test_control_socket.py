import threading
import time
from contextlib import contextmanager

from tests.loop.rig import Gate, rig, state_of
from tests.probing.lab import CSI, Lab, daemon, patient_tables, radio_socket
from tests.support import NEVER_MS, free_endpoint

PATTERN = {"codes": [1, 2, 3, 0] * 2, "antennas": [4, 0]}
IMPOSSIBLE = ({"codes": [4] * 8}, {"codes": []}, {"antennas": [1, 1]}, {"antennas": [0, 5]}, {"code": []})


@contextmanager
def controlled(timeout_ms=NEVER_MS, on_borrow=lambda: None):
    tables = patient_tables({"control": {"bind": free_endpoint(), "timeout_ms": timeout_ms}})
    with rig(**tables) as bench, radio_socket(tables) as socket:
        borrow = bench.loop.borrow
        bench.loop.borrow = lambda: on_borrow() or borrow()
        bench.daemon.start_control()
        yield bench, Lab(bench.bench.boards, socket, bench.records, bench.notices)


def test_the_daemon_is_suspended_until_the_release_and_refuses_the_impossible(tmp_path, sender):
    csi, control = {"source": "stream", "connect": sender.endpoint}, {"bind": free_endpoint()}
    with daemon(tmp_path, csi=csi, control=control | {"timeout_ms": NEVER_MS}) as (_, lab):
        lab.says("ready")
        sender.wait()
        assert lab.ask(set=PATTERN)["status"] == "applied" and lab.latched() == PATTERN
        sender.send(1, CSI)
        for impossible in ({}, *({"codes": [0] * 8, "antennas": [2, 3]} | part for part in IMPOSSIBLE)):
            assert lab.ask(set=impossible)["status"] == "refused"
        lab.socket.send(b"\xff[")
        assert not lab.socket.recv_json()["ok"]
        assert lab.latched() == PATTERN
        released_ns = time.time_ns()
        assert lab.ask(release=True) == {"v": 1, "ok": True, "status": "released", "interrupted": False}
        assert lab.record()["applied_t_ns"] > released_ns


def test_a_time_out_puts_the_design_back_and_the_next_reply_says_so():
    with controlled(timeout_ms=50) as (bench, lab):
        record = bench.serve(bench.frame(0))
        codes = [(code + 1) % 4 for code in record["codes"]]
        assert lab.ask(set={"codes": codes})["ok"]
        lab.says("takes the boards back")
        bench.states.next(lambda state: state["reason"] == "restored")
        assert lab.boards["ris"].history[-2][1] == tuple(codes) and lab.latched() == state_of(record)
        assert [lab.ask(release=True)["interrupted"] for _ in range(2)] == [True, False]


def test_a_reboot_under_a_pattern_shows_in_the_next_reply():
    with controlled() as (_, lab):
        assert not lab.ask(set=PATTERN)["interrupted"]
        lab.boards["ris"].reboot()
        assert [lab.ask(set=PATTERN)["interrupted"] for _ in range(2)] == [True, False]


def test_codes_alone_can_be_set_after_power_up_and_go_with_the_release():
    with controlled() as (_, lab):
        found = lab.latched()
        assert lab.ask(set={"codes": PATTERN["codes"]})["status"] == "applied"
        assert lab.latched() == found | {"codes": PATTERN["codes"]}
        assert lab.ask(release=True)["ok"] and lab.latched() == found


def test_a_part_that_is_left_out_stays_as_an_update_under_way_leaves_it(monkeypatch):
    asked = threading.Event()
    with controlled(on_borrow=asked.set) as (bench, lab):
        loop, driver = bench.loop, bench.daemon.boards.switch.driver
        gate = Gate(driver.apply)
        monkeypatch.setattr(driver, "apply", gate)
        loop.offer(bench.frame(0))
        gate.entered.next()
        lab.socket.send_json({"v": 1, "set": {"codes": PATTERN["codes"]}})
        while not (asked.is_set() or lab.socket.poll(10)):
            pass
        gate.open.set()
        assert lab.socket.recv_json()["status"] == "applied"
        assert lab.latched() == {"codes": PATTERN["codes"], "antennas": bench.records.next()["antennas"]}
