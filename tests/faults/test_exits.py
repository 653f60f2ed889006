"""How the commands end when a board is away."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from sim.bench import emulate
from sim.boards.native import NativeDevice
from tests.support import Process, free_endpoint, lab_config, random_csi, write_lab


@pytest.fixture
def bench():
    with emulate(lab_config()) as emulated:
        yield emulated


@pytest.fixture
def lab(bench, tmp_path):
    ports = {key: {"port": board.port} for key, board in bench.boards.items()}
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
