import json
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import tomli_w
import zmq

from controller.bench import prober
from controller.csi import probing
from risctl.benches import template
from sim.channel import gaussian
from tests.loop.rig import state_of
from tests.probing.lab import CSI, NEVER_MS, daemon, sounding
from tests.support import ROOT, Process, free_endpoint, rate_of, records_of, risctl, zmq_socket

PROBES = 3 * 9 + 1  # three settings of eight patterns and a repeat, and one of the design
CHECK = 12  # more at most, for the meter's check
ONCE = {"hold_ms": NEVER_MS}


def assert_true_to_the_channel(record):
    assert record["status"] == "applied" and record["codes"][::2] == record["codes"][1::2]
    assert record["sum_rate"] == pytest.approx(rate_of(record, CSI))
    assert record["sounding"]["measured_rate"] == pytest.approx(record["sum_rate"])
    assert not record["sounding"]["moved"]


def test_a_sounding_predicts_what_is_measured_and_its_estimate_replays(tmp_path):
    with daemon(tmp_path, "--save-csi", tmp_path / "estimates.h5", csi=ONCE) as (run, lab):
        record = lab.answer_until_a_record()
        assert PROBES < lab.answered <= PROBES + CHECK
        assert_true_to_the_channel(record)
        assert lab.latched() == state_of(record)
        assert len(lab.boards["switch"].history) <= 5  # power-up, three settings and the design
        assert run.finish(signal.SIGTERM) == 0
        (again,) = records_of(risctl("replay", "estimates.h5", "--jsonl", cwd=tmp_path))
    assert again["sum_rate"] == pytest.approx(rate_of(again, CSI))


@pytest.mark.parametrize("mishap", ["wrong probe", "late", "wrong shape", "NaN", "reboot", "restart"])
def test_a_mishap_is_explained_and_never_enters_the_estimate(mishap):
    csi = ONCE | ({"probe_timeout_ms": 1000} if mishap in ("late", "restart") else {})
    with sounding(csi=csi) as lab, zmq_socket(zmq.REP) as restarted:
        lab.answer(3)
        probe, wrong = lab.socket.recv_json()["probe"], 100 * lab.seen()
        match mishap:
            case "wrong probe":
                lab.reply(probe - 1, wrong)
                lab.says(f"it answers probe {probe - 1}")
            case "late":
                lab.says(f"did not answer probe {probe} ")
                lab.reply(None, wrong)
            case "wrong shape":
                lab.reply(probe, wrong.T)
                lab.says("Send one array Y")
            case "NaN":
                lab.reply(probe, wrong * np.nan)
                lab.says("NaN")
            case "reboot":
                lab.boards["ris"].reboot()
                lab.reply(probe, wrong)
                lab.says("discarded")
            case "restart":
                endpoint = lab.socket.getsockopt_string(zmq.LAST_ENDPOINT)
                lab.socket.close()
                lab.says("no radio is at")
                restarted.bind(endpoint)
                lab.socket = restarted
        assert_true_to_the_channel(lab.answer_until_a_record())


def test_the_probe_of_the_design_is_tried_again_too():
    with sounding(csi=ONCE) as lab:
        lab.answer_until_a_record()
        probes = lab.answered
    with sounding(csi=ONCE) as lab:
        lab.answer(probes - 1)
        lab.reply(lab.socket.recv_json()["probe"] - 1)
        assert_true_to_the_channel(lab.answer_until_a_record())
        assert lab.answered == probes


def test_a_sounding_makes_up_for_a_late_radio():
    with sounding(csi=ONCE) as lab:
        seen, late = lab.seen, [np.ones((2, 3), complex)]
        lab.seen = lambda: late.append(seen()) or late.pop(0)
        assert_true_to_the_channel(lab.answer_until_a_record())
        lab.says("lag 1 reading")


@pytest.mark.parametrize(("noise", "antennas"), [(0, 2), (0, 5), (0.1, 2), (0.1, 5)])
def test_probes_that_depend_on_nothing_give_no_record_until_the_transmitter_comes_on(noise, antennas):
    rng = np.random.default_rng(0)
    with sounding(csi=ONCE, system={"antennas": antennas}) as lab:
        lab.seen = lambda: 1 + noise * gaussian(rng, (2, 3))
        assert "AGC" in lab.answer_until_it_says("do not depend on the pattern")
        assert not noise or lab.answered <= PROBES + CHECK
        del lab.seen
        assert lab.answer_until_a_record()["seq"] == 0


def test_probes_that_depend_on_the_antennas_alone_give_a_design_and_a_warning():
    with sounding(csi=ONCE) as lab:
        lab.seen = lambda: CSI["D"][lab.latched()["antennas"]]
        assert lab.answer_until_a_record()["status"] == "applied"
        lab.says("depend on the antennas, but not on the pattern")


def test_silence_puts_the_last_design_back():
    with sounding(csi={"probe_timeout_ms": 700}) as lab:
        record = lab.answer_until_a_record()
        while lab.latched()["codes"] == record["codes"]:
            lab.answer(1)
        lab.says("the search is abandoned")
        assert lab.latched() == state_of(record)


def test_ctrl_c_puts_the_last_design_back(tmp_path):
    with daemon(tmp_path) as (run, lab):
        lab.answer(PROBES + CHECK + 6)
        record = lab.record()
        assert lab.latched() != state_of(record)
        assert run.finish(signal.SIGINT) == 0
        assert lab.latched() == state_of(record)


def test_before_the_first_design_the_boards_go_back_to_what_they_held(tmp_path):
    found = {"codes": [3] * 8, "antennas": [3, 1]}

    def set_by_hand(path):
        assert risctl("set", "-c", path, "--codes", 3, "--antennas", "3,1").returncode == 0

    with daemon(tmp_path, before=set_by_hand) as (run, lab):
        lab.answer(12)
        for _ in range(prober.ATTEMPTS + 2):  # the last two only ask whether the radio is back
            request = lab.socket.recv_json()
            held = lab.latched()
            lab.reply(-1)
        assert held == found and request["antennas"] == found["antennas"]
        lab.answer(12)
        assert lab.latched() != found
        assert run.finish(signal.SIGINT) == 0
        assert lab.latched() == found


def test_a_sounding_logs_its_progress_and_spares_the_relays_for_their_least_hold(monkeypatch):
    monkeypatch.setattr(probing, "PROGRESS_EVERY_S", -1)
    with sounding(switch={"min_hold_ms": NEVER_MS}) as lab:
        assert_true_to_the_channel(lab.answer_until_a_record())
        lab.says(f"sounding: probe {lab.answered} of {lab.answered}")
        assert not lab.socket.poll(200)


@pytest.mark.parametrize(
    "search", [{"search": "model"}, {"search": "groupwise"}, {"search": "codebook", "codebook": "beams.txt"}]
)
def test_a_search_by_power_holds_its_pattern_until_the_power_falls(tmp_path, search):
    (tmp_path / "beams.txt").write_text("\n".join(f"0 {n % 4} {n // 4 % 4} {n // 16}" for n in range(23)))
    with daemon(tmp_path, csi={"source": "power", "probes": 24, "hold_ms": 20, **search}) as (_, lab):
        levels, loss_db = [], 0

        def reply(probe):
            levels.append(20 * np.log10(abs(lab.seen()[0, 0])) - loss_db)
            lab.socket.send_json({"power_db": levels[-1]})

        lab.reply = reply
        record = lab.answer_until_a_record()
        assert record["status"] == "applied" and record["power_db"] == levels[record["probes"] - 1]
        assert record["probes"] <= 24 or search["search"] == "codebook"
        lab.says("moves only the surface")
        assert "sum_rate" not in record and record["power_db"] >= max(levels) - 0.5
        loss_db = 2
        lab.answer(4)
        assert levels[-4:] == [record["power_db"] - 2] * 4 and lab.latched()["codes"] == record["codes"]
        loss_db = 4
        assert lab.answer_until_a_record()["seq"] == 1


@pytest.mark.parametrize("source", ["sounding", "power"])
def test_the_demo_shows_it(source):
    for _ in range(5):  # the demo's room moves in real time, so a stall spoils a sounding of 1 s
        (record,) = records_of(risctl("demo", "--source", source, "--intervals", 1, "--jsonl"))
        assert record["status"] == "applied" and record["emulated"]
        if source == "power" or record["sounding"]["duration_ms"] < 1800:
            break
    if source == "sounding":
        assert record["sounding"]["measured_rate"] == pytest.approx(record["sum_rate"], rel=0.1)
    else:
        assert 112 < record["probes"] <= 128


@pytest.mark.parametrize("example", ["sounding", "power", "own"])
def test_the_examples_work_with_the_config_of_init(tmp_path, example):
    tables, csi, control = tomllib.loads(template()), free_endpoint(), free_endpoint()
    tables["csi"] = {"connect": csi, "source": "stream" if example == "own" else example, "probes": 48}
    tables |= {"publish": {"bind": free_endpoint()}, "control": {"bind": control}}
    for name in ("ris", "switch", "control"):
        tables[name]["timeout_ms"] = NEVER_MS
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(tables))
    script = ["own_estimator.py", control, csi] if example == "own" else ["probe_responder.py", example, csi]
    with Process("run", "--jsonl", cwd=tmp_path) as run:
        run.says("ready")
        with subprocess.Popen([sys.executable, ROOT / "examples" / script[0], *script[1:]]) as radio:
            try:
                if example == "own":
                    assert json.loads(run.out.next())["status"] == "applied"
                else:  # every reply was taken, and found to be the noise that it is
                    run.says("do not depend on the pattern")
                    assert not run.out.seen
            finally:
                radio.kill()
