"""`csi.track` through the real loop, with a radio that sees what the emulated boards have latched."""

import math
from contextlib import contextmanager
from types import SimpleNamespace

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
from tests.support import (
    NEVER_MS,
    WAIT_S,
    free_endpoint,
    lab_config,
    random_csi,
    rate_of,
    records_of,
    zmq_socket,
)

INTERVAL_MS = 20
PROBE_S = 0.003
MOST_PROBES = 1000
BOARD = {"baud": 10**7}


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


class Session:
    """The test answers each probe itself, so the radio changes at the same probe in every run."""

    def __init__(self, lab, socket, radio):
        self.lab, self.socket, self.radio, self.probes = lab, socket, radio, 0

    def answer(self):
        probe = self.socket.recv_json()["probe"]
        self.probes += 1
        self.socket.send_multipart(self.radio.reply(probe, **self.lab.latched()))

    def answer_until(self, done):
        """`done` is asked only while the loop waits for an answer."""
        for _ in range(MOST_PROBES):
            assert self.socket.poll(1000 * WAIT_S), self.lab.notices.seen
            if done():
                return
            self.answer()
        pytest.fail(f"it never came; the last notices were {self.lab.notices.seen[-5:]}")

    def next_record(self):
        bench = self.lab.daemon.bench
        before = bench.latest
        self.answer_until(lambda: bench.latest is not before and bench.latest.stamp)  # once published
        return bench.latest.json()

    def after_probes(self, count):
        """The record that follows so many of the tracker's probes from now."""
        while count > 0:
            record = self.next_record()
            count -= record["tracking"]["probes"] if "tracking" in record else 0
        return record


@contextmanager
def tracking(radio, hold_ms=0, real_time=False, **tables):
    """Unless in `real_time`, time passes only with the probes, and the solver has no deadline."""
    csi = {"source": "sounding", "track": True, "connect": free_endpoint(), "hold_ms": hold_ms}
    csi["probe_timeout_ms"] = NEVER_MS
    loop = {"solver": "anytime", "interval_ms": INTERVAL_MS, "predict": True}
    with (
        pytest.MonkeyPatch.context() as patch,
        zmq_socket(zmq.REP) as socket,
        rig(csi=csi, loop=loop, ris=BOARD, switch=BOARD, **tables) as lab,
    ):
        session = Session(lab, socket, radio)
        if not real_time:
            clock = SimpleNamespace(perf_counter=lambda: session.probes * PROBE_S, time_ns=lambda: 1)
            for module in ("frames", "csi.sounding_method", "csi.tracking_method"):
                patch.setattr(f"controller.{module}.time", clock)
            lab.daemon._solver._budget_s = math.inf
        socket.bind(csi["connect"])
        lab.daemon.start()
        assert "sounding" in session.next_record()
        yield lab, session


def soundings(lab):
    return sum("sounding" in record for record in lab.records.seen)


def is_true(record, radio):
    return record["sum_rate"] == pytest.approx(rate_of(record, radio.csi), rel=0.02)


def test_records_and_states_stay_true_and_no_relay_moves():
    with tracking(radio := Radio()) as (lab, run):
        assert is_true(record := run.after_probes(60), radio)
        assert record["status"] == "applied" and record["expected_rate"] == record["sum_rate"]
    records, ris = lab.records.seen, lab.bench.boards["ris"]
    assert [record["seq"] for record in records] == list(range(len(records)))
    assert lab.latched() == state_of(records[-1])
    states = [state for state in lab.states.seen if state["reason"] == "track"]
    assert len({state["relay_operations"] for state in states}) == 1
    assert {state["design"] is None for state in states} == {True, False}
    assert all(state["held"] == state_of(state["design"]) for state in states if state["design"])
    probed = [list(state) for _, state in ris.history]
    assert all(state["held"]["codes"] in probed for state in states)


def test_designs_are_an_interval_apart():
    with tracking(Radio(), real_time=True) as (lab, run):
        run.after_probes(30)
    assert np.diff([record["applied_t_ns"] for record in lab.records.seen]).min() >= INTERVAL_MS * 1e6


def test_drift_a_lost_probe_a_wild_one_and_an_outage_need_no_sounding():
    with tracking(radio := Radio()) as (lab, run):
        radio.drift = 0.02
        run.after_probes(60)
        for mishaps in (["lost"], ["wild"], ["lost"] * 4):
            radio.mishaps = mishaps
            assert is_true(run.after_probes(20), radio)
        lab.notices.next(lambda notice: "CSI is coming again" in notice)
    assert soundings(lab) == 1


@pytest.mark.parametrize("hold_ms", [0, NEVER_MS])
def test_a_new_room_is_sounded_if_the_relays_have_rested_and_else_followed(hold_ms):
    with tracking(radio := Radio(), hold_ms) as (lab, run):
        run.after_probes(10)
        radio.csi = random_csi(1)
        assert is_true(run.after_probes(80), radio)
    assert soundings(lab) == (1 if hold_ms else 2)


def test_a_transmitter_that_goes_off_is_reported_and_found_again():
    with tracking(radio := Radio()) as (lab, run):
        run.after_probes(10)
        room, radio.csi = radio.csi, radio.csi | {"H": 0 * radio.csi["H"]}
        run.answer_until(lambda: lab.daemon.staleness.stale)
        lab.states.next(lambda state: state["csi_stale"])
        lab.notices.next(lambda notice: "do not depend on the pattern" in notice)
        radio.csi = room
        assert is_true(run.after_probes(10), radio)


def test_subcarriers_are_tracked_and_the_control_socket_gets_its_turn():
    control = {"bind": free_endpoint(), "timeout_ms": NEVER_MS}
    with tracking(Radio((3,)), control=control) as (_, run), zmq_socket(zmq.REQ) as client:
        assert np.shape(run.after_probes(10)["precoders"][0]["re"]) == (3, 2, 1)
        client.connect(control["bind"])
        for request in ({"set": {"codes": [3] * 8}}, {"release": True}):
            client.send_json({"v": 1, **request})
            while not client.poll(0):
                if run.socket.poll(5):
                    run.answer()
            assert client.recv_json()["ok"]
        assert run.after_probes(10)["status"] == "applied"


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
