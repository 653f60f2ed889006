"""The example flowgraphs in real GNU Radio, whose channel model follows an emulated board."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from controller.config import parse_config
from sim.bench import emulate
from tests.meters.test_bench import one_link, written
from tests.streams.senders import SYSTEM_PYTHON
from tests.support import NEVER_MS, ROOT, free_endpoint, records_of, risctl

pytestmark = pytest.mark.senders

RNG = np.random.default_rng(0)
PATHS = (RNG.normal(size=(4, 4, 2)) @ [1, 1j]).repeat(4, 0).repeat(4, 1).ravel() / 1000
DIRECT = 0.05


def gain(codes):
    return DIRECT + PATHS @ (1 - 2 * np.array(codes))


def level_db(codes):
    return 20 * np.log10(abs(gain(codes)))


@contextmanager
def flowgraph(script, address, board):
    command = [SYSTEM_PYTHON, Path(__file__).with_name("gnuradio_radio.py"), script, "--address", address]
    receive = board.device.receive

    def follow(data):
        """The board confirms a pattern only once it is in the channel, as a real one does."""
        reply = receive(data)
        print(gain(board.device.latched), file=process.stdin, flush=True)
        assert any(line == "taken\n" for line in process.stdout)
        return reply

    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            follow(b"")
            board.device.receive = follow
            yield
        finally:
            board.device.receive = receive
            process.kill()


@pytest.mark.parametrize("name", ["iq_usrp", "iq_soapy"])
def test_an_example_flowgraph_compiles_and_closes_the_loop(tmp_path, name):
    subprocess.run(["grcc", "-o", tmp_path, ROOT / f"examples/{name}.grc"], check=True)
    tables = one_link("iq", ris={"group": [4, 4], "timeout_ms": NEVER_MS})
    address = tables["meters"][0]["port"] = free_endpoint()
    with emulate(parse_config(tables)) as bench:
        board = bench.boards["ris"]
        written(tmp_path, bench.config.tables())
        with flowgraph(tmp_path / f"{name}.py", address, board):
            (record,) = records_of(risctl("run", "--once", "--jsonl", "--record", "run.risrec", cwd=tmp_path))
        assert record["status"] == "applied" and tuple(record["codes"]) == board.latched

    assert risctl("export", "run.risrec", "run.jsonl", cwd=tmp_path).returncode == 0
    lines = map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines())
    readings = [line for line in lines if line["type"] == "reading"]
    assert len(readings) > 50
    read = [10 ** (reading["power_db"][0] / 20) for reading in readings]
    assert read == pytest.approx([abs(gain(reading["codes"])) for reading in readings], abs=1e-3)
    best = max(level_db((PATHS * np.exp(1j * turn)).real < 0) for turn in np.linspace(0, 2 * np.pi, 720))
    assert level_db(record["codes"]) > best - 0.5
