"""How the commands end when a board is away, or the reader of their output."""

import json
import os
import signal
import subprocess
import termios
import time
from dataclasses import replace

import numpy as np
import pytest
import zmq

from sim.bench import emulate
from sim.boards.native import NativeDevice
from tests.support import (
    RISCTL,
    USUAL_TIMEOUT,
    WAIT_S,
    Process,
    free_endpoint,
    lab_config,
    random_csi,
    write_lab,
    zmq_socket,
)

pytestmark = pytest.mark.long


@pytest.fixture
def bench():
    with emulate(lab_config()) as emulated:
        yield emulated


@pytest.fixture
def lab(bench, tmp_path):
    ports = {key: {"port": board.port, **USUAL_TIMEOUT} for key, board in bench.boards.items()}
    return write_lab(tmp_path, csi={"connect": free_endpoint()}, publish={"bind": free_endpoint()}, **ports)


def test_replay_waits_for_a_silent_board_and_then_gives_up(bench, lab, tmp_path):
    np.savez(tmp_path / "long.npz", **random_csi(frames=(5000,)))
    with Process("replay", tmp_path / "long.npz", "-c", lab, "--jsonl") as replay:
        replay.record()
        bench.boards["ris"].silence()
        replay.says("does not reply")
        bench.boards["ris"].resume()
        replay.record(lambda record: record["boards_ms"] > 300)  # three time-outs
        bench.boards["ris"].silence()
        assert replay.finish() == 1
        replay.says("did not confirm for 5 s")
        last = replay.record(lambda record: record["status"] != "applied")
    assert (last["status"], last["held"]["codes"]) == ("failed", None)
    assert last["seq"] == len(replay.out.seen) - 1


def test_another_board_on_the_port_ends_the_run(bench, lab):
    with Process("run", "-c", lab) as run:
        run.says("ready")
        board = bench.boards["ris"]
        board.unplug()
        board.device = NativeDevice(replace(bench.config.boards()["ris"].spec, elements=16))
        board.replug()
        assert run.finish() == 2
        run.says("elements = 16")


def test_ctrl_c_ends_a_run_whose_boards_are_away(bench, lab):
    with Process("run", "-c", lab) as run:
        run.says("ready")
        bench.boards["switch"].unplug()
        run.says("went away")
        bench.boards["ris"].silence()
        run.says("does not reply")
        assert run.finish(signal.SIGINT) == 0


@pytest.fixture
def safe_lab(bench, tmp_path, sender):
    """A config with a safe state, and a way to wait for a state."""
    ports, publish = {key: {"port": board.port} for key, board in bench.boards.items()}, free_endpoint()

    def write(**loop):
        tables = {"csi": {"connect": sender.endpoint}, "publish": {"bind": publish}, "safe": {"codes": 3}}
        return write_lab(tmp_path, loop=loop, **tables, **ports)

    with zmq_socket(zmq.SUB) as states:
        states.connect(publish)
        states.subscribe(b"state")
        heard = (json.loads(states.recv_multipart()[1]) for _ in iter(int, 1))
        yield write, lambda wanted: next(filter(wanted, heard))


@pytest.mark.parametrize("stop_signal", [signal.SIGTERM, signal.SIGHUP])
def test_a_terminal_on_hold_keeps_back_neither_the_safe_state_nor_the_exit(bench, safe_lab, stop_signal):
    (write, state), (ours, theirs) = safe_lab, os.openpty()
    command = [*RISCTL, "run", "-c", write(on_exit="safe")]
    with subprocess.Popen(
        command,
        stdout=theirs,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # the tests may run under nohup
    ) as run:
        try:
            screen = b""
            while b"waiting for CSI" not in screen:
                screen += os.read(ours, 4096)
            termios.tcflow(theirs, termios.TCOOFF)  # Ctrl-S
            state(lambda state: state["reason"] == "heartbeat")
            run.send_signal(stop_signal)
            assert run.wait(WAIT_S) == 0
        finally:
            run.kill()
            os.close(ours)
            os.close(theirs)
    assert bench.boards["ris"].latched == (3,) * 8


def test_csi_goes_stale_while_a_board_is_missing_from_the_start(bench, safe_lab, sender):
    write, state = safe_lab
    bench.boards["switch"].unplug()
    with Process("run", "-c", write(on_stale="safe", stale_ms=1500), "--jsonl") as run:
        sender.wait()
        state(lambda state: state["csi_stale"] and state["held"]["codes"] == [3] * 8)
        sender.send(1, random_csi())
        outlived_ns = time.time_ns() + 25 * 10**8
        state(lambda state: state["t_ns"] > outlived_ns)
        bench.boards["switch"].replug()
        state(lambda state: state["dropped"])
        sender.send(2, random_csi())
        run.record(lambda record: record["seq"] == 2)
    assert len(run.out.seen) == 1


def test_a_full_stdout_exits_1(lab, tmp_path):
    np.savez(tmp_path / "csi.npz", **random_csi())
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [*RISCTL, "solve", tmp_path / "csi.npz", "-c", lab, "--jsonl"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "cannot write records to stdout: No space left" in done.stderr
