import json
import os
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import tomli_w
import zmq

from drivers.registry import create_driver
from sim.bench import emulate
from tests.support import (
    NEVER_MS,
    ROOT,
    Process,
    free_endpoint,
    lab_config,
    random_csi,
    rate_of,
    records_of,
    risctl,
    write_lab,
    zmq_socket,
)


@pytest.fixture
def boards():
    with emulate(lab_config()) as bench:
        yield bench.boards


def daemon(folder, sender, ris, switch, /, *flags, **changes):
    tables = {"csi": {"connect": sender.endpoint}, "publish": {"bind": free_endpoint()}, **changes}
    tables["ris"] = {"port": ris, **changes.get("ris", {})}
    return Process("run", "-c", write_lab(folder, switch={"port": switch}, **tables), "--jsonl", *flags)


@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGTERM])
def test_the_boards_latch_what_is_published_and_keep_it_on_exit(tmp_path, sender, boards, stop_signal):
    publish = free_endpoint()
    with (
        daemon(tmp_path, sender, boards["ris"].port, boards["switch"].port, publish={"bind": publish}) as run,
        zmq_socket(zmq.SUB) as subscriber,
    ):
        subscriber.connect(publish)
        subscriber.subscribe(b"")
        run.says("ready")
        sender.wait()
        subscriber.recv_multipart()  # any message shows that the subscription has arrived
        for seq in (7, 8, 0):
            sender.send(seq, random_csi(seq), noise_dbm=-20.0)
            while (parts := subscriber.recv_multipart())[0] != b"design":
                pass
            record = json.loads(parts[1])
            assert record == run.record()
            assert (record["status"], record["seq"]) == ("applied", seq)
            assert record["sum_rate"] == pytest.approx(rate_of(record, random_csi(seq), noise_dbm=-20))
            assert list(boards["ris"].latched) == record["codes"]
            assert list(boards["switch"].latched) == record["antennas"]
        assert run.finish(stop_signal) == 0
    assert "3 applied" in "".join(run.err.seen)
    driver = create_driver("native", lab_config(ris={"port": boards["ris"].port}).boards()["ris"].spec)
    driver.connect()
    assert list(driver.read()) == record["codes"]
    driver.close()


def test_a_bad_frame_is_explained_and_never_reaches_the_boards(tmp_path, sender, boards):
    good = random_csi()
    with daemon(tmp_path, sender, boards["ris"].port, boards["switch"].port) as run:
        run.says("ready")
        sender.wait()
        for csi, cause in [
            ({**good, "G": good["G"].T}, "transpose"),
            ({**good, "H": good["H"] * np.nan}, "H holds NaN"),
            ({**good, "G": good["G"] * 1e12}, "unit mistake"),
            ({"G": good["G"]}, "Give G and H"),
        ]:
            sender.send(1, csi)
            run.says(cause)
        sender.socket.send_multipart([b"csi", b"{oops", b""])
        run.says("Invalid JSON")
        assert len(boards["ris"].history) == len(boards["switch"].history) == 1
        sender.send(2, good)
        assert run.record()["seq"] == 2
        assert run.finish(signal.SIGTERM) == 0
    assert "1 applied, 0 failed, 5 rejected" in "".join(run.err.seen)


def test_saved_and_exported_csi_keeps_the_noise_that_each_frame_brought(tmp_path, sender):
    csi, flags = random_csi(), ["--save-csi", tmp_path / "csi.h5", "--record", tmp_path / "run.risrec"]
    with daemon(tmp_path, sender, "sim", "sim", *flags) as run:
        run.says("ready")
        sender.wait()
        for header in ({"noise_dbm": -30.0}, {}):
            sender.send(0, csi, **header)
            run.record()
        assert run.finish(signal.SIGTERM) == 0
    assert risctl("export", "run.risrec", "csi.npz", cwd=tmp_path).returncode == 0
    for file in ("csi.h5", "csi.npz"):
        own, configured = records_of(risctl("solve", file, "--jsonl", cwd=tmp_path))
        assert own["sum_rate"] == pytest.approx(rate_of(own, csi, noise_dbm=-30))
        assert configured["sum_rate"] == pytest.approx(rate_of(configured, csi))


def test_run_waits_for_a_missing_port(tmp_path, sender, boards):
    port = tmp_path / "ttyRIS"
    with daemon(tmp_path, sender, str(port), boards["switch"].port) as run:
        run.says("no such port")
        assert not any("ready" in line for line in run.err.seen)
        port.symlink_to(os.path.realpath(boards["ris"].port))
        run.says("ready")


def test_swapped_ports_exit_2(tmp_path, sender, boards):
    with daemon(tmp_path, sender, boards["switch"].port, boards["ris"].port) as run:
        assert run.finish() == 2
        run.says("swapped")


def test_a_board_of_another_size_exits_2(tmp_path, sender, boards):
    with daemon(tmp_path, sender, boards["ris"].port, boards["switch"].port, ris={"bits": 3}) as run:
        assert run.finish() == 2
        run.says("bits = 2")


def test_a_taken_address_is_explained(tmp_path, sender):
    with daemon(tmp_path, sender, "sim", "sim", publish={"bind": sender.endpoint}) as run:
        assert run.finish() == 1
        run.says("another program listens")


def test_a_pushing_sender_can_connect_to_the_daemon(tmp_path, sender):
    csi = {"bind": free_endpoint(), "socket": "pull"}
    with daemon(tmp_path, sender, "sim", "sim", csi=csi) as run, zmq_socket(zmq.PUSH) as sender.socket:
        sender.socket.connect(csi["bind"])
        sender.send(4, random_csi())
        assert run.record()["status"] == "applied"


def test_every_frame_of_the_example_sender_is_applied(tmp_path):
    assert risctl("init", cwd=tmp_path).returncode == 0
    tables = tomllib.loads((tmp_path / "lab.toml").read_text())
    tables["csi"]["connect"], tables["publish"]["bind"] = free_endpoint(), free_endpoint()
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(tables))
    with Process("run", "--jsonl", cwd=tmp_path) as run:
        run.says("ready")
        # Each of its pauses lasts until the record is out, so that a busy machine cannot fail the test.
        paced = "import runpy, sys, time; time.sleep = lambda _: input(); runpy.run_path(sys.argv.pop(1))"
        command = [sys.executable, "-c", paced, ROOT / "examples/send_csi.py", tables["csi"]["connect"]]
        with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as example:
            for _ in range(100):
                run.record()
                example.stdin.write(b"\n")
        assert example.returncode == 0
    records = map(json.loads, run.out.seen)
    assert [(record["seq"], record["status"]) for record in records] == [(s, "applied") for s in range(100)]


def test_sim_and_run_as_two_processes(tmp_path):
    lab = write_lab(
        tmp_path,
        csi={"connect": free_endpoint()},
        publish={"bind": free_endpoint()},
        sim={"path_loss_db": 0, "doppler_hz": 0},
        loop={"budget_ms": NEVER_MS},  # so that every frame gets the same design
    )
    with Process("sim", "-c", lab, "--write-config", tmp_path / "bench.toml") as bench:
        bench.says("ready")
        with Process("run", "-c", tmp_path / "bench.toml", "--jsonl") as run:
            record = run.record(lambda record: record["seq"] >= 5 and record["status"] == "applied")
            assert record["emulated"]
            assert run.finish(signal.SIGTERM) == 0
        assert bench.finish(signal.SIGINT) == 0
    delivered = float(bench.out.next().split("mean of ")[1].split()[0])
    assert 0 < delivered <= record["sum_rate"] + 0.01
