"""Faults that lie between the controller's parts, seen from outside as a user sees them."""

import json
import logging
import math
import re
import resource
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq

import risctl
from sim.bench import emulate
from tests import support
from tests.faults.outside import SAFE_CODES, Subscriber, is_safe, running, streaming
from tests.probing.lab import daemon
from tests.support import (
    NEVER_MS,
    RISCTL,
    WAIT_S,
    Inbox,
    Process,
    free_endpoint,
    lab_config,
    random_csi,
    records_of,
    write_lab,
    zmq_socket,
)


@pytest.fixture
def heard():
    with zmq_socket(zmq.SUB) as socket:
        yield Subscriber(socket)


# A board that reboots while it, or another, settles.

SETTLE_MS, REBOOT_AFTER_S = 60, 0.015
SETTLING = {
    "switch": {"switch": {"settle_ms": SETTLE_MS}},
    "ris": {"ris": {"settle_ms": SETTLE_MS}, "switch": {"driver": "none"}, "system": {"antennas": 2}},
}


class Latches:
    """Logs each state that a command makes an emulated board take, with the time in ns."""

    def __init__(self, board):
        self.log, self.reboots = [], Inbox()
        self.reboot_after_next = False
        self._board, self._receive = board, board.device.receive
        board.device.receive = self

    def __call__(self, command):
        before = self._board.device.latched
        reply = self._receive(command)
        if self._board.device.latched != before:
            self.log.append((time.time_ns(), list(self._board.device.latched)))
            if self.reboot_after_next:
                self.reboot_after_next = False
                threading.Timer(REBOOT_AFTER_S, self._reboot).start()
        return reply

    def _reboot(self):
        self._board.reboot()
        self.reboots(time.monotonic())


@pytest.mark.parametrize("settling", SETTLING, ids=["the switch settles", "a lone board settles"])
@pytest.mark.parametrize("way", ["frame", "control socket"])
def test_a_state_lost_during_the_wait_is_applied_only_once_it_is_back(sender, heard, way, settling):
    control = free_endpoint()
    tables = streaming(sender, heard, control={"bind": control, "timeout_ms": NEVER_MS}, **SETTLING[settling])
    with (
        emulate(lab_config(**tables)) as bench,
        running(bench, sender, heard),
        zmq_socket(zmq.REQ) as client,
    ):
        client.connect(control)
        latches, judged = Latches(bench.boards["ris"]), 0

        def update(n):
            if way == "frame":
                sender.send(n, random_csi(n, antennas=bench.config.system.antennas))
                return heard.record()
            pattern = {"codes": [1 + n % 3] * 8}
            if settling == "switch":
                pattern["antennas"] = [2 + n % 3, 0]
            client.send_json({"v": 1, "set": pattern})
            return pattern | client.recv_json()

        for n in range(50):
            began, earlier, latches.reboot_after_next = time.monotonic(), len(latches.log), True
            outcome, rebooted = update(n), latches.reboots.next()
            # A stall can push the reboot out of the wait, to where no controller could see it in time.
            settled = bench.boards[settling].changes_between(began, math.inf)
            if settled and rebooted < settled[0] - REBOOT_AFTER_S:
                judged += 1
                assert outcome["status"] in ("applied", "failed")
                if outcome["status"] == "applied":
                    latest_ns = outcome["applied_t_ns"] - bench.config.ris.settle_ms * 10**6
                    repairs = [codes for t_ns, codes in latches.log[earlier + 1 :] if t_ns <= latest_ns]
                    assert repairs[-1:] == [outcome["codes"]], "applied, though the reboot had wiped it"
            if judged == 3:
                return
            heard.until(lambda codes=outcome["codes"]: list(bench.boards["ris"].latched) == codes)
        pytest.fail(f"only {judged} reboots fell within the wait")


# run --save-csi

SAVED_CSI = {**random_csi(antennas=16, elements=64), "D": random_csi(1, elements=16)["H"]}  # 20 KiB


def numbered_csi(seq):
    csi = {**SAVED_CSI, "G": SAVED_CSI["G"].copy()}
    csi["G"][0, 0] = seq
    return csi


def seqs_saved(path):
    return [round(csi["G"].flat[0].real) for csi in risctl.read(path)]


@contextmanager
def saving(folder, path, sender, heard):
    lab = write_lab(folder, **streaming(sender, heard, system={"antennas": 16}, ris={"elements": 64}))
    with Process("run", "-c", lab, "--jsonl", "--save-csi", path) as run:
        sender.wait()
        run.says("ready")
        yield run


def test_csi_that_comes_every_2_ms_or_sooner_is_all_saved(tmp_path, sender, heard):
    path = tmp_path / "csi.h5"
    with saving(tmp_path, path, sender, heard) as run:
        # Then twice as fast, since a quick machine can open the file for each frame within 2 ms.
        for seq, due in enumerate(time.monotonic() + np.cumsum([0.002] * 1000 + [0.001] * 3000)):
            time.sleep(max(0, due - time.monotonic()))
            sender.send(seq, numbered_csi(seq))
        run.record()
        assert run.finish(signal.SIGTERM) == 0
    served, saved = [json.loads(line)["seq"] for line in run.out.seen], seqs_saved(path)
    assert len(saved) == len(served)
    assert sorted(saved) == sorted(served)


@pytest.mark.parametrize("mishap", ["the disk fills", "the folder goes"])
def test_frames_that_cannot_be_saved_are_counted_and_said(tmp_path, sender, heard, mishap):
    path, frames = tmp_path / "saved" / "csi.h5", 60
    path.parent.mkdir()
    with saving(tmp_path, path, sender, heard) as run:
        if mishap == "the disk fills":
            resource.prlimit(run.popen.pid, resource.RLIMIT_FSIZE, (2**19, 2**19))
        else:
            path.unlink(missing_ok=True)
            path.parent.rmdir()
        for seq in range(frames):
            sender.send(seq, numbered_csi(seq))
            run.record()
        assert run.finish(signal.SIGTERM) in (0, 1)
    said = re.findall(r"lacks (\d+) frames", "".join(run.err.seen))
    assert said, run.err.seen[-3:]
    saved = seqs_saved(path) if mishap == "the disk fills" else []
    assert saved or mishap != "the disk fills"
    assert int(said[-1]) == frames - len(saved) == len(set(range(frames)) - set(saved))


# A reader of --jsonl that pauses.


def resident_mib(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def test_a_paused_reader_costs_no_memory_for_frames_and_misses_no_line(tmp_path, sender, heard):
    frames, csi = 150, random_csi(frames=(64,), antennas=16, elements=128)  # 2.4 MiB a frame
    sizes = {"system": {"antennas": 16}, "ris": {"elements": 128, "baud": 2_000_000}}
    lab = write_lab(tmp_path, **streaming(sender, heard, loop={"solver": "random"}, **sizes))
    command = [*RISCTL, "run", "-c", lab, "--jsonl"]
    # One page of pipe, so that the lines back up from the start.
    with subprocess.Popen(command, stdout=subprocess.PIPE, pipesize=4096) as run:
        try:
            sender.wait()
            heard.wait_for_boards()
            memory_mib = []
            for seq in range(frames):
                sender.send(seq, csi)
                assert heard.record()["status"] == "applied"
                memory_mib.append(resident_mib(run.pid))
            assert memory_mib[-1] - memory_mib[10] < 100
            lines = Inbox()
            threading.Thread(target=lambda: list(map(lines, run.stdout)), daemon=True).start()
            assert [json.loads(lines.next())["seq"] for _ in range(frames)] == list(range(frames))
            run.terminate()
            assert run.wait(WAIT_S) == 0
        finally:
            run.kill()


# CSI that goes stale during a write.


@contextmanager
def locks_changing_hands():
    """Threads started in here linger after a `release()`, so that one that waits for the lock gets it.

    They spin, which keeps the GIL, so the other still has the lock when they go on.
    The scheduler may do the same at any time, but seldom does. Yields the event that switches this on.
    """
    on = threading.Event()

    def linger(frame, event, called):
        if event == "c_return" and called.__name__ == "release" and on.is_set():
            until = time.perf_counter() + 0.003
            while time.perf_counter() < until:
                pass

    before = threading.getprofile()
    threading.setprofile(linger)
    try:
        yield on
    finally:
        threading.setprofile(before)


def test_a_write_that_outlasts_stale_ms_strands_no_design_and_the_safe_state_comes(sender, heard):
    loop = {"on_stale": "safe", "stale_ms": 100}
    tables = streaming(sender, heard, loop=loop, safe={"codes": 3}, ris={"settle_ms": 250})
    with (
        emulate(lab_config(**tables)) as bench,
        locks_changing_hands() as lingering,
        running(bench, sender, heard),
    ):
        ris, sent = bench.boards["ris"], 0

        def accounted_for(state):
            return len(heard.records) + state["dropped"] == sent

        heard.state(is_safe)
        lingering.set()
        for _ in range(5):
            sender.send(sent, random_csi(sent))
            sent += 1
            # The second frame comes during the first one's write, unless a stall has made that too old.
            heard.until(lambda: list(ris.latched) != SAFE_CODES or accounted_for(heard.states[-1]))
            sender.send(sent, random_csi(sent))
            sent += 1
            heard.state(lambda state: is_safe(state) and accounted_for(state))
            assert list(ris.latched) == SAFE_CODES
    assert heard.records


# A search by power that is holding its pattern.


@contextmanager
def holding(folder, heard, loop, **csi):
    """Yields the lab and the record, once the first search has ended."""
    csi = {"source": "power", "probes": 12, "hold_ms": 10, **csi}
    with daemon(folder, csi=csi, loop=loop, safe={"codes": 3}, publish={"bind": heard.endpoint}) as (_, lab):
        heard.wait_for_boards()
        record = heard.record(meanwhile=lambda: answer_if_asked(lab))
        assert record["status"] == "applied" and record["codes"] != SAFE_CODES
        yield lab, record


def answer(lab, power_db=None):
    lab.socket.recv_json()
    lab.socket.send_json({"power_db": power_db or 20 * np.log10(abs(lab.seen()[0, 0]))})


def answer_if_asked(lab, power_db=None):
    if lab.socket.poll(0):
        answer(lab, power_db)


def test_a_radio_that_dies_during_the_hold_brings_the_safe_state_and_its_return_a_search(tmp_path, heard):
    with holding(tmp_path, heard, {"on_stale": "safe"}, probe_timeout_ms=300) as (lab, first):
        heard.state(is_safe)
        assert lab.latched()["codes"] == SAFE_CODES
        second = heard.record(meanwhile=lambda: answer_if_asked(lab))
        assert (second["status"], second["seq"]) == ("applied", first["seq"] + 1)
        state = heard.state(lambda state: not state["csi_stale"], meanwhile=lambda: answer_if_asked(lab))
        assert state["held"]["codes"] == second["codes"]


def test_a_kept_pattern_goes_stale_and_one_good_reading_resumes_it_with_no_search(tmp_path, heard):
    with holding(tmp_path, heard, {"on_stale": "keep"}) as (lab, record):
        last_change = lab.boards["ris"].history[-1]
        # Useless answers in place of silence, so that no time-out can lose the good one.
        heard.state(lambda state: state["csi_stale"], meanwhile=lambda: answer_if_asked(lab, "no signal"))
        answer(lab)
        heard.until(lambda: any(state["reason"] == "resumed" for state in heard.states))
        assert not heard.states[-1]["csi_stale"]
        for _ in range(2 * record["probes"]):
            answer(lab)
        assert lab.boards["ris"].history[-1] == last_change
        assert lab.latched()["codes"] == record["codes"]


def test_a_long_hold_alone_is_never_stale(tmp_path, heard):
    with holding(tmp_path, heard, {"on_stale": "safe", "stale_ms": 100}, hold_ms=NEVER_MS) as (lab, record):
        heard.state(lambda state: state["t_ns"] > record["applied_t_ns"] + 10**9)
        assert not any(state["csi_stale"] for state in heard.states)
        assert lab.latched()["codes"] == record["codes"]


# The Python API.


def test_run_never_calls_on_record_after_it_has_returned(sender, heard):
    frames, delivered, late, callers = 40, [], [], set()

    def on_record(record):
        callers.add(threading.current_thread())
        time.sleep(0.1)
        (late if counts.done() else delivered).append(record["seq"])

    with (
        emulate(lab_config(**streaming(sender, heard))) as bench,
        running(bench, sender, heard, on_record) as counts,
    ):
        for seq in range(frames):
            sender.send(seq, random_csi(seq))
            heard.record()
    for caller in callers:
        caller.join(WAIT_S)
    assert not late
    assert delivered and delivered == list(range(len(delivered)))
    assert counts.result()["applied"] == frames
    assert counts.result().get("unobserved", 0) >= frames - len(delivered)  # it counts states too


def test_the_function_and_the_command_solve_alike_with_groups(tmp_path):
    csi, lab = random_csi(), write_lab(tmp_path, csi={"source": "sounding"}, ris={"group": [1, 2]})
    np.savez(tmp_path / "csi.npz", **csi)
    (record,) = records_of(support.risctl("solve", tmp_path / "csi.npz", "-c", lab, "--jsonl"))
    design = risctl.solve(**csi, config=lab)
    assert record["codes"][::2] == record["codes"][1::2]
    assert (design.codes.tolist(), design.antennas.tolist()) == (record["codes"], record["antennas"])
    assert design.sum_rate == pytest.approx(record["sum_rate"])
    for ours, theirs in zip(design.precoders, record["precoders"], strict=True):
        assert ours == pytest.approx(np.array(theirs["re"]) + 1j * np.array(theirs["im"]))


def test_solve_doubts_the_units_once_for_each_set_of_settings(caplog, monkeypatch):
    logger = logging.getLogger("risctl")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)

    def warnings(power_dbm, gain=1.0, seed=0):
        caplog.clear()
        csi = {name: gain * array / np.sqrt(2) for name, array in random_csi(seed).items()}
        risctl.solve(**csi, bits=2, rf_chains=2, power_dbm=power_dbm, noise_dbm=-120)
        return [(entry.name, entry.levelno) for entry in caplog.records if "unit" in entry.getMessage()]

    # Powers that no other test uses, since the process remembers the settings that it has warned of.
    assert warnings(0.125, gain=1e-3) == []
    assert warnings(0.25) == [("risctl", logging.WARNING)]
    assert warnings(0.25, seed=1) == []
    assert warnings(0.375) == [("risctl", logging.WARNING)]
    assert warnings(0.25) == []
