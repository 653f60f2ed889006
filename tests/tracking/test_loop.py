"""`csi.track` through the real loop, with a radio that sees what the emulated boards have latched."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

import risctl
from controller import message
from controller.errors import InputError
from controller.frames import Estimate
from sim.channel import gaussian
from tests import support
from tests.loop.rig import rig, state_of
from tests.support import WAIT_S, free_endpoint, lab_config, random_csi, rate_of, records_of, zmq_socket

INTERVAL_MS = 20
PATIENT = {"timeout_ms": 2000 * WAIT_S}
BOARD = PATIENT | {"baud": 10**7}


class Radio:
    """Its phase drifts by `drift` a probe. Each of `mishaps` spoils one reply."""

    def __init__(self, subcarriers=()):
        self.csi, self.drift, self.mishaps = random_csi(0, subcarriers), 0.0, []
        self._phase, self._rng = 0.0, np.random.default_rng(0)

    def reply(self, probe, codes, antennas):
        self._phase += self.drift
        seen = (self.csi["G"] * 1j ** np.array(codes) @ self.csi["H"])[..., antennas, :]
        seen = seen * np.exp(1j * self._phase) + 0.05 * gaussian(self._rng, seen.shape)
        match self.mishaps and self.mishaps.pop():
            case "lost":
                probe -= 1
            case "wild":
                seen *= 100
        return message.encode(Estimate(0, {"Y": seen}), probe=probe)


@contextmanager
def tracking(radio, hold_ms=0, **tables):
    csi = {"source": "sounding", "track": True, "connect": free_endpoint(), "hold_ms": hold_ms}
    csi["probe_timeout_ms"] = PATIENT["timeout_ms"]
    loop, done = {"solver": "anytime", "interval_ms": INTERVAL_MS, "predict": True}, threading.Event()

    def respond():
        while not done.is_set():
            if socket.poll(10):
                probe = socket.recv_json()["probe"]
                socket.send_multipart(radio.reply(probe, **lab.latched()))

    with zmq_socket(zmq.REP) as socket, rig(csi=csi, loop=loop, ris=BOARD, switch=BOARD, **tables) as lab:
        socket.bind(csi["connect"])
        (thread := threading.Thread(target=respond)).start()
        try:
            lab.daemon.start()
            assert "sounding" in lab.records.next()
            yield lab
        finally:
            lab.daemon.stop.set()
            done.set()
            thread.join()


def after_probes(lab, count):
    """The record that follows so many probes from now."""
    latest = lab.records.seen[-1]["n"]
    while count > 0:
        record = lab.records.next()
        count -= record["tracking"]["probes"] if record["n"] > latest and "tracking" in record else 0
    return record


def soundings(lab):
    return sum("sounding" in record for record in lab.records.seen)


def is_true(record, radio):
    return record["sum_rate"] == pytest.approx(rate_of(record, radio.csi), rel=0.02)


def test_records_and_states_stay_true_and_no_relay_moves():
    with tracking(radio := Radio()) as lab:
        assert is_true(record := after_probes(lab, 60), radio)
        assert record["status"] == "applied" and record["expected_rate"] == record["sum_rate"]
    records, ris = lab.records.seen, lab.bench.boards["ris"]
    assert [record["seq"] for record in records] == list(range(len(records)))
    assert np.diff([record["applied_t_ns"] for record in records]).min() >= INTERVAL_MS * 1e6
    assert lab.latched() == state_of(records[-1])
    states = [state for state in lab.states.seen if state["reason"] == "track"]
    assert len({state["relay_operations"] for state in states}) == 1
    assert {state["design"] is None for state in states} == {True, False}
    assert all(state["held"] == state_of(state["design"]) for state in states if state["design"])
    probed = [list(state) for _, state in ris.history]
    assert all(state["held"]["codes"] in probed for state in states)


def test_drift_a_lost_probe_a_wild_one_and_an_outage_need_no_sounding():
    with tracking(radio := Radio()) as lab:
        radio.drift = 0.02
        after_probes(lab, 60)
        for mishaps in (["lost"], ["wild"], ["lost"] * 4):
            radio.mishaps = mishaps
            assert is_true(after_probes(lab, 20), radio)
        lab.notices.next(lambda notice: "CSI is coming again" in notice)
    assert soundings(lab) == 1


@pytest.mark.parametrize("hold_ms", [0, PATIENT["timeout_ms"]])
def test_a_new_room_is_sounded_if_the_relays_have_rested_and_else_followed(hold_ms):
    with tracking(radio := Radio(), hold_ms) as lab:
        after_probes(lab, 10)
        radio.csi = random_csi(1)
        assert is_true(after_probes(lab, 80), radio)
    assert soundings(lab) == (1 if hold_ms else 2)


def test_a_transmitter_that_goes_off_is_reported_and_found_again():
    with tracking(radio := Radio()) as lab:
        after_probes(lab, 10)
        room, radio.csi = radio.csi, radio.csi | {"H": 0 * radio.csi["H"]}
        lab.states.next(lambda state: state["csi_stale"])
        lab.notices.next(lambda notice: "do not depend on the pattern" in notice)
        radio.csi = room
        assert is_true(after_probes(lab, 10), radio)


def test_subcarriers_are_tracked_and_the_control_socket_gets_its_turn():
    control = PATIENT | {"bind": free_endpoint()}
    with tracking(Radio((3,)), control=control) as lab, zmq_socket(zmq.REQ) as client:
        assert np.shape(after_probes(lab, 10)["precoders"][0]["re"]) == (3, 2, 1)
        client.connect(control["bind"])
        for request in ({"set": {"codes": [3] * 8}}, {"release": True}):
            client.send_json({"v": 1, **request})
            assert client.recv_json()["ok"]
        assert after_probes(lab, 10)["status"] == "applied"


@pytest.mark.parametrize(
    ("tables", "fix"),
    [
        ({"csi": {"track": True}}, 'Set source = "sounding"'),
        ({"csi": {"track": True, "source": "power"}}, 'Set source = "sounding"'),
        ({"csi": {"track": True, "source": "sounding"}, "ris": {"elements": 1024}}, "ris.group"),
    ],
)
def test_a_config_that_cannot_be_tracked_is_refused(tables, fix):
    with pytest.raises(InputError, match=fix):
        lab_config(**tables)


def test_each_search_of_a_script_is_a_sounding(tmp_path):
    path = support.write_lab(
        tmp_path,
        system={"antennas": 1, "rf_chains": 1},
        users=[{"antennas": 1, "power_dbm": 0}],
        ris=BOARD,
        switch=BOARD,
        csi={"source": "sounding", "track": True},
        meters=[{"driver": "vna", "port": "sim", "frequency_hz": 5.5e9}],
    )
    with risctl.Lab(path) as lab:
        assert "sounding" in lab.search() and "sounding" in lab.search()


def test_the_demo_tracks():
    records = records_of(support.risctl("demo", "--source", "sounding", "--intervals", 3, "--jsonl"))
    assert ["tracking" in record for record in records] == [False, True, True]
