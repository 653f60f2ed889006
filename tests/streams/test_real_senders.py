import subprocess
import tomllib

import numpy as np
import pytest
import tomli_w
import zmq

from tests.streams.senders import CASES, FRAMES, SYSTEM_PYTHON, octave, real_sender, running
from tests.support import ROOT, Process, Sender, free_endpoint, lab_tables, risctl, zmq_socket

pytestmark = pytest.mark.senders


def daemon(folder, tables, csi):
    loop = {"solver": "so", "budget_ms": 5000}
    lab = {**tables, "csi": csi, "publish": {"bind": free_endpoint()}, "loop": loop}
    (folder / "run.toml").write_text(tomli_w.dumps(lab))
    return Process("run", "-c", folder / "run.toml", "--jsonl")


def next_design(run):
    record = run.record(lambda record: record["status"] != "superseded")
    assert record["status"] == "applied" and record["emulated"]
    return record["seq"], [record[key] for key in ("codes", "antennas", "precoders", "sum_rate")]


def designs_from_python(folder, tables, frames):
    with zmq_socket(zmq.XPUB) as socket:
        sender, designs = Sender(socket), []
        with daemon(folder, tables, {"connect": sender.endpoint}) as run:
            sender.wait()
            for frame in frames:
                sender.send(0, frame)
                designs.append(next_design(run)[1])
    return designs


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    designs = designs_from_python(tmp_path_factory.mktemp("python"), lab_tables(), FRAMES)
    assert designs[0] != designs[1] != designs[2] != designs[0]
    return designs


@pytest.fixture
def first_lab(tmp_path):
    assert risctl("init", cwd=tmp_path).returncode == 0
    return tomllib.loads((tmp_path / "lab.toml").read_text())


@pytest.mark.parametrize("case", CASES)
def test_a_real_sender_gets_the_same_designs_as_python(tmp_path, expected, case):
    address, seen = free_endpoint(), set()
    numbered = case not in ("pub", "pub-key", "push")  # bare samples carry no number
    with (
        daemon(tmp_path, lab_tables(), {**CASES[case], "connect": address}) as run,
        real_sender(case, address, tmp_path),
    ):
        while len(seen) < len(FRAMES):
            seq, design = next_design(run)
            seen.add(expected.index(design))
            if numbered:
                assert design == expected[seq % len(FRAMES)]
    assert not any("rejected" in line for line in run.err.seen)


def test_the_example_flowgraph_gets_the_same_design_as_python(tmp_path, first_lab):
    subprocess.run(["grcc", "-o", tmp_path, ROOT / "examples/csi_flowgraph.grc"], check=True)
    vector = (7e-4 * np.random.RandomState(0).randn(2 * 896).view(complex)).astype(np.complex64)
    frame = {"G": vector[:512].reshape(16, 32), "H": vector[512:].reshape(32, 12)}
    csi = {"connect": free_endpoint(), "format": "gnuradio-stream", "arrays": ["G", "H"], "tags": True}
    with (
        daemon(tmp_path, first_lab, csi) as run,
        running(SYSTEM_PYTHON, tmp_path / "csi_flowgraph.py", "--address", csi["connect"]),
    ):
        _, design = next_design(run)
    assert [design] == designs_from_python(tmp_path, first_lab, [frame])


def test_the_example_script_runs_in_octave(tmp_path, first_lab):
    address = free_endpoint()
    with daemon(tmp_path, first_lab, {"connect": address}) as run, octave(f"address = '{address}'; send_csi"):
        assert run.record(lambda record: record["seq"] == 99)["status"] == "applied"
