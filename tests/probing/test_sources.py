"""The real daemon, with a radio that the test plays from what the emulated boards have latched."""

import json
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest
import tomli_w
import zmq

from controller.csi import message
from controller.csi.frame import Estimate
from risctl.cli.loop_commands import template
from sim.bench import emulate
from tests.support import (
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

CSI = {**random_csi(), "D": random_csi(1)["H"][:5]}
PROBES = 3 * 9 + 1  # three settings of eight patterns and a repeat, and the check


class Lab:
    def __init__(self, boards, run, socket):
        self.boards, self.run, self.socket = boards, run, socket

    def latched(self):
        return {"codes": list(self.boards["ris"].latched), "antennas": list(self.boards["switch"].latched)}

    def seen(self):
        held = self.latched()
        return (CSI["D"] + CSI["G"] * 1j ** np.array(held["codes"]) @ CSI["H"])[held["antennas"]]

    def reply(self, probe, seen=None):
        self.socket.send_multipart(
            message.encode(Estimate(0, {"Y": self.seen() if seen is None else seen}), probe=probe)
        )

    def answer(self, count):
        for _ in range(count):
            request = self.socket.recv_json()
            assert request["antennas"] == self.latched()["antennas"]
            self.reply(request["probe"])

    def answer_until_a_record(self):
        before = len(self.run.out.seen)
        while len(self.run.out.seen) == before:
            if self.socket.poll(20):
                self.reply(self.socket.recv_json()["probe"])
        return self.run.record()

    def ask(self, **request):
        self.socket.send_json({"v": 1, **request})
        return self.socket.recv_json()


@contextmanager
def daemon(folder, *flags, kind=zmq.REP, **changes):
    endpoint = free_endpoint()
    csi = {"source": "sounding", "connect": endpoint, "hold_ms": 0, **changes.pop("csi", {})}
    tables = {"csi": csi, "ris": {"group": [1, 2]}, "publish": {"bind": free_endpoint()}, **changes}
    with emulate(lab_config(**tables)) as bench, zmq_socket(kind) as socket:
        if kind == zmq.REP:
            socket.bind(endpoint)
        else:
            socket.connect(changes["control"]["bind"])
        with Process("run", "-c", write_lab(folder, **bench.config.tables()), "--jsonl", *flags) as run:
            yield Lab(bench.boards, run, socket)


def assert_true_to_the_channel(record):
    assert record["status"] == "applied" and record["codes"][::2] == record["codes"][1::2]
    assert record["sum_rate"] == pytest.approx(rate_of(record, CSI))
    assert record["sounding"]["measured_rate"] == pytest.approx(record["sum_rate"])
    assert not record["sounding"]["moved"]


def test_a_sounding_predicts_what_is_measured_and_its_estimate_replays(tmp_path):
    with daemon(tmp_path, "--save-csi", tmp_path / "estimates.h5", csi={"hold_ms": 1e6}) as lab:
        lab.answer(PROBES)
        record = lab.run.record()
        assert_true_to_the_channel(record)
        assert lab.latched() == {"codes": record["codes"], "antennas": record["antennas"]}
        assert len(lab.boards["switch"].history) <= 5  # power-up, three settings and the design
        assert lab.run.finish(signal.SIGTERM) == 0
        (again,) = records_of(risctl("replay", "estimates.h5", "--jsonl", cwd=tmp_path))
    assert again["sum_rate"] == pytest.approx(rate_of(again, CSI))


@pytest.mark.parametrize("mishap", ["wrong probe", "late", "wrong shape", "NaN", "reboot", "restart"])
def test_a_mishap_is_explained_and_never_enters_the_estimate(tmp_path, mishap):
    with daemon(tmp_path, csi={"hold_ms": 1e6}) as lab, zmq_socket(zmq.REP) as restarted:
        lab.answer(3)
        probe, wrong = lab.socket.recv_json()["probe"], 100 * lab.seen()
        match mishap:
            case "wrong probe":
                lab.reply(probe - 1, wrong)
                lab.run.says(f"it answers probe {probe - 1}")
            case "late":
                lab.run.says("did not answer")
                lab.reply(None, wrong)
            case "wrong shape":
                lab.reply(probe, wrong.T)
                lab.run.says("Send one array Y")
            case "NaN":
                lab.reply(probe, wrong * np.nan)
                lab.run.says("NaN")
            case "reboot":
                lab.boards["ris"].reboot()
                lab.reply(probe, wrong)
                lab.run.says("discarded")
            case "restart":
                endpoint = lab.socket.getsockopt_string(zmq.LAST_ENDPOINT)
                lab.socket.close()
                lab.run.says("no radio is at")
                restarted.bind(endpoint)
                lab.socket = restarted
        assert_true_to_the_channel(lab.answer_until_a_record())


@pytest.mark.parametrize("ending", ["silence", "signal"])
def test_an_abandoned_sounding_puts_the_last_design_back(tmp_path, ending):
    with daemon(tmp_path, csi={"probe_timeout_ms": 500}) as lab:
        lab.answer(PROBES + 2)
        record = lab.run.record()
        if ending == "silence":
            lab.run.says("the last design is back")
        else:
            assert lab.run.finish(signal.SIGINT) == 0
        assert lab.latched() == {"codes": record["codes"], "antennas": record["antennas"]}


@pytest.mark.parametrize(
    "search", [{"search": "model"}, {"search": "groupwise"}, {"search": "codebook", "codebook": "beams.txt"}]
)
def test_a_search_by_power_holds_its_pattern_until_the_power_falls(tmp_path, search):
    (tmp_path / "beams.txt").write_text("\n".join(f"0 {n % 4} {n // 4 % 4} {n // 16}" for n in range(23)))
    with daemon(tmp_path, csi={"source": "power", "probes": 24, **search}) as lab:

        def read(count, loss_db=0):
            for _ in range(count):
                lab.socket.recv_json()
                level = 20 * np.log10(abs(lab.seen()[0, 0])) - loss_db
                lab.socket.send_json({"power_db": level})
                yield level

        levels = list(read(24))
        record = lab.run.record()
        assert (record["status"], record["probes"], record["power_db"]) == ("applied", 24, levels[-1])
        assert "sum_rate" not in record and levels[-1] >= max(levels) - 0.5
        assert list(read(3, loss_db=2)) == [levels[-1] - 2] * 3
        assert lab.latched()["codes"] == record["codes"]
        list(read(2 + 24, loss_db=4))
        assert lab.run.record()["seq"] == 1


def test_the_control_socket_suspends_the_loop_until_a_release_or_a_time_out(tmp_path, sender):
    tables = {
        "csi": {"source": "stream", "connect": sender.endpoint},
        "control": {"bind": free_endpoint(), "timeout_ms": 2000},
    }
    with daemon(tmp_path, kind=zmq.REQ, **tables) as lab:
        pattern = {"codes": [1, 2, 3, 0] * 2, "antennas": [4, 0]}
        lab.run.says("ready")
        sender.wait()
        assert lab.ask(set=pattern)["status"] == "applied" and lab.latched() == pattern
        sender.send(1, CSI)
        for impossible in (
            {"codes": [4] * 8},
            {"codes": [0]},
            {"antennas": [1, 1]},
            {"antennas": [0, 5]},
            {"code": []},
            {},
        ):
            assert lab.ask(set=pattern | impossible if impossible else {})["status"] == "refused"
        lab.socket.send(b"\xff[")
        assert not lab.socket.recv_json()["ok"]
        assert lab.latched() == pattern
        released_ns = time.time_ns()
        assert lab.ask(release=True)["ok"]
        record = lab.run.record()
        assert record["applied_t_ns"] > released_ns
        assert lab.ask(set={"codes": [0] * 8})["ok"]
        assert lab.latched() == {"codes": [0] * 8, "antennas": record["antennas"]}
        lab.run.says("takes the boards back")
        lab.ask(set={"codes": [9]})  # answered only once the time-out has been dealt with
        assert lab.latched()["codes"] == record["codes"]


@pytest.mark.parametrize("source", ["sounding", "power"])
def test_the_demo_shows_it(source):
    (record,) = records_of(risctl("demo", "--source", source, "--intervals", 1, "--jsonl"))
    assert record["status"] == "applied" and record["emulated"]
    if source == "sounding":
        assert record["sounding"]["measured_rate"] == pytest.approx(record["sum_rate"], rel=0.1)
    else:
        assert record["probes"] == 128


@pytest.mark.parametrize("example", ["sounding", "power", "own"])
def test_the_examples_work_with_the_config_of_init(tmp_path, example):
    tables, csi, control = tomllib.loads(template()), free_endpoint(), free_endpoint()
    tables["csi"] = {"connect": csi, "source": "stream" if example == "own" else example, "probes": 16}
    tables |= {"publish": {"bind": free_endpoint()}, "control": {"bind": control}}
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(tables))
    script = ["own_estimator.py", control, csi] if example == "own" else ["probe_responder.py", example, csi]
    with Process("run", "--jsonl", cwd=tmp_path) as run:
        run.says("ready")
        with subprocess.Popen([sys.executable, ROOT / "examples" / script[0], *script[1:]]) as radio:
            try:
                assert json.loads(run.out.next())["status"] == "applied"
            finally:
                radio.kill()
