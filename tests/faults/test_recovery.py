"""Each fault, through the real loop and drivers."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.config.loading import override
from controller.daemon import open_daemon
from controller.events.journal import Journal
from drivers.errors import BoardError, RefusedError
from firmware_protocol import messages
from sim.bench import emulate
from tests.loop.rig import Gate, rig, state_of
from tests.support import NEVER_MS, WAIT_S, Inbox, lab_config, random_csi, wait_until

FAST = {"baud": 2_000_000, "timeout_ms": 50}
BANKS = {"banks": [[0, 1], [2, 3]]}
LABS = {
    "native ris": ("ris", {}),
    "native switch": ("switch", {}),
    "opensourceris": ("ris", {"driver": "opensourceris", "elements": 256, "bits": 1}),
    "scpi": ("switch", {"driver": "scpi", **BANKS}),
    "minicircuits": ("switch", {"driver": "minicircuits", **BANKS}),
}
each_driver = pytest.mark.parametrize(("key", "table"), LABS.values(), ids=LABS)


def lab_with(key, table, **more):
    """Only the board under test can time out."""
    patient = FAST | {"timeout_ms": NEVER_MS}
    return rig(**{"ris": patient, "switch": patient, key: FAST | table, **more})


def serve(lab, seq, patience_s=WAIT_S):
    csi = random_csi(seq, elements=lab.daemon.config.ris.elements)
    return lab.serve(lab.frame(seq, csi), patience_s)


def serve_anew(lab, key):
    """A design that the board holds neither now nor after a reboot."""
    field, before = {"ris": "codes", "switch": "antennas"}[key], list(lab.bench.boards[key].latched)
    return next(record for seq in range(50) if (record := serve(lab, seq))[field] != before)


def wait_for_repair(lab, key, record):
    state = lab.states.next(lambda state: (state["reason"], state["board"]) == ("repair", key))
    assert state["held"] == state_of(record) == lab.latched()
    assert (state["design"]["n"], state["design"]["status"]) == (record["n"], "applied")


@each_driver
@pytest.mark.parametrize("fault", ["reboot", "unplug", "silence and reboot"])
def test_the_state_is_restored_with_no_new_csi(key, table, fault):
    with lab_with(key, table) as lab:
        record, board = serve_anew(lab, key), lab.bench.boards[key]
        since_ns = time.time_ns()  # a stall may have cost the board its connection before
        lab.daemon.bench.report_state("heartbeat")
        lab.states.next(lambda state: state["t_ns"] > since_ns)
        if fault == "reboot":
            board.reboot()
        else:
            board.unplug() if fault == "unplug" else board.silence()
            assert lab.states.next(lambda state: state["reason"] == "lost")["design"] is None
            board.replug() if fault == "unplug" else (board.reboot(), board.resume())
        wait_for_repair(lab, key, record)


@pytest.mark.parametrize(
    ("key", "lost", "kept"), [("ris", "codes", "antennas"), ("switch", "antennas", "codes")]
)
def test_when_one_board_takes_an_update_the_record_says_so_and_it_is_repaired(key, lost, kept):
    with lab_with(key, {}) as lab:
        lab.bench.boards[key].silence()
        record = serve(lab, 1, patience_s=0)
        assert (record["status"], record["applied_t_ns"]) == ("failed", None)
        assert record["held"] == {lost: None, kept: record[kept]}
        assert lab.latched()[kept] == record[kept]
        assert lab.latched()[lost] != record[lost]
        lab.bench.boards[key].resume()
        wait_for_repair(lab, key, record)


def test_an_update_that_was_taken_but_not_confirmed_is_not_applied():
    with lab_with("ris", {}) as lab:
        lab.bench.boards["ris"].silence(hears=True)
        record = serve(lab, 1, patience_s=0)
        wait_until(lambda: lab.latched() == state_of(record))
        assert (record["status"], record["held"]["codes"]) == ("failed", None)


def test_after_a_refusal_the_record_has_what_the_board_really_holds(monkeypatch):
    with rig() as lab:
        before = serve(lab, 1)["codes"]
        driver = lab.daemon.boards.panels[0].driver
        apply = driver.apply

        def take_half(state):
            apply((*state[:4], *before[4:]))
            raise RefusedError("the second half is broken")

        monkeypatch.setattr(driver, "apply", take_half)
        record = serve(lab, 2, patience_s=0)
        assert record["status"] == "failed"
        assert record["held"]["codes"] == lab.latched()["codes"] != before
        assert record["error"] == "ris: the second half is broken"


@pytest.mark.parametrize(("fault", "status"), [("unplug", "failed"), ("reboot", "applied")])
def test_a_board_that_loses_the_design_while_the_other_is_slow_is_not_relied_on(monkeypatch, fault, status):
    monkeypatch.setattr("controller.bench.boards.POLL_AFTER_S", math.inf)
    with rig(switch={"settle_ms": 60}) as lab, ThreadPoolExecutor() as pool:
        (ris, switch), confirmed = lab.daemon.boards.all, Inbox()
        while ris.quickest_read_s > 0.02:  # after one stalled read, 60 ms would not count as a wait
            ris.read_back()
        monkeypatch.setattr(ris, "write", lambda *args, write=ris.write: (write(*args), confirmed(args))[0])
        monkeypatch.setattr(switch.driver, "apply", slow := Gate(switch.driver.apply))
        serving = pool.submit(serve, lab, 1, patience_s=0)
        confirmed.next()
        getattr(lab.bench.boards["ris"], fault)()
        slow.open.set()
        record = serving.result()
        assert record["status"] == status and any(record["codes"])
        assert lab.latched() == state_of(record) if status == "applied" else record["held"]["codes"] is None


def test_a_stuck_relay_is_tried_ever_less_often_and_served_once_it_moves(monkeypatch):
    tries = Inbox()

    def stick(state):
        tries(time.monotonic())
        raise BoardError("the relay did not move")

    with rig() as lab:
        with monkeypatch.context() as patch:
            patch.setattr(lab.daemon.boards.switch.driver, "apply", stick)
            record = serve(lab, 1, patience_s=0)
            times = [tries.next() for _ in range(6)]
        assert (
            record["status"] == "failed" and times[-1] - times[-2] >= 0.8
        )  # a lower bound, whatever the load
        wait_for_repair(lab, "switch", record)


def test_patience_covers_a_board_that_is_back_before_the_other_confirms(monkeypatch):
    with lab_with("switch", {}) as lab:
        ris, apply = lab.daemon.boards.panels[0].driver, lab.daemon.boards.panels[0].driver.apply
        lab.bench.boards["switch"].silence()

        def confirm_after_the_repair(state):
            monkeypatch.setattr(ris, "apply", apply)
            lab.states.next(lambda state: state["reason"] == "lost")
            lab.bench.boards["switch"].resume()
            lab.states.next(lambda state: state["reason"] == "repair")
            apply(state)

        monkeypatch.setattr(ris, "apply", confirm_after_the_repair)
        assert serve(lab, 1)["status"] == "applied"


@each_driver
@pytest.mark.parametrize(
    "kinds", [("lose", "change", "insert"), ("late", "repeat")], ids=["bytes", "replies"]
)
def test_a_bad_line_never_gives_a_false_applied(key, table, kinds):
    faults = {"boards": [key], "late_ms": 70, **dict.fromkeys(kinds, 0.05)}
    with lab_with(key, table, sim={"faults": faults}) as lab:
        board = lab.bench.boards[key]
        for seq in range(500):
            record = serve(lab, seq)
            if record["status"] == "applied":
                assert lab.latched() == state_of(record)
                if seq >= 20 and all(board.injected[kind] for kind in kinds):
                    return
        pytest.fail(f"no update was applied after every kind of fault: {board.injected}")


class Echo:
    """Once `stuck`, the board latches nothing, and answers an update with all of its old replies."""

    def __init__(self, device):
        self.stuck, self.echoes = False, 0
        self._device, self._receive, self._replies = device, device.receive, []
        device.receive = self

    def __call__(self, command):
        before = self._device.latched
        reply = self._receive(command)
        if self._device.latched == before:
            return reply
        if not self.stuck:
            self._replies.append(reply)
            return reply
        self._device.latched = before
        self.echoes += 1
        return b"".join(self._replies)


def test_old_replies_confirm_nothing_when_their_sequence_numbers_come_round(monkeypatch):
    monkeypatch.setattr(messages, "LAST_SEQUENCE", 3)
    with lab_with("ris", {}) as lab:
        echo = Echo(lab.bench.boards["ris"].device)
        # The first design comes back under every sequence number, with the very proof that is wanted.
        records = [serve(lab, seq % 2) for seq in range(12)]
        assert records[0]["codes"] != records[-1]["codes"]
        echo.stuck = True
        assert serve(lab, 0, patience_s=0)["status"] == "failed"
        wait_until(lambda: echo.echoes)


def test_old_replies_confirm_nothing_after_a_restart():
    with emulate(lab_config(ris=FAST)) as bench, Journal() as journal:
        echo, statuses = Echo(bench.boards["ris"].device), []
        for echo.stuck in (False, True):
            stop = threading.Event()
            config = bench.config if echo.stuck else override(bench.config, {"ris.timeout_ms": NEVER_MS})
            with open_daemon(config, journal, stop, publish=False) as daemon:
                assert daemon.boards.wait_online(stop)
                statuses.append(daemon.boards.write((1,) * 8, (0, 1)))
                daemon.boards.write((2,) * 8, (0, 1))
        assert statuses == [True, False]
        wait_until(lambda: echo.echoes)


def test_the_end_of_a_run_does_not_wait_for_a_board_to_connect(monkeypatch):
    entered, release, closed = threading.Event(), threading.Event(), threading.Event()

    def connect():
        closed.clear()
        entered.set()
        release.wait(WAIT_S)
        raise RefusedError("too late")

    with rig() as lab:
        driver = lab.daemon.boards.switch.driver
        close = driver.close
        monkeypatch.setattr(driver, "connect", connect)
        monkeypatch.setattr(driver, "close", lambda: (close(), closed.set()))
        lab.bench.boards["switch"].unplug()
        assert entered.wait(WAIT_S)
    assert not closed.is_set()
    release.set()
    assert closed.wait(WAIT_S)
