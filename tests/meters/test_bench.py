"""Meters on a bench: short configs, several at once, faults, and the commands that use them."""

import json
import signal
import threading
import tomllib

import h5py
import pytest
import tomli_w
import zmq

from controller.bench.meters import Meters, ProbeError
from controller.config import parse_config
from controller.errors import InputError
from controller.events.journal import Journal
from drivers.meters.base import Measurement, Meter, MeterSpec
from sim.bench import emulate
from tests.support import NEVER_MS, Process, Sender, free_endpoint, records_of, risctl, zmq_socket

ONE_LINK = """[ris]
driver = "opensourceris"
port = "sim"
elements = 256
bits = 1
shape = [16, 16]
[csi]
source = "power"
[[meters]]
port = "sim"
"""
METERS = {
    "vna": 'driver = "vna"\nfrequency_hz = 5.5e9\n',
    "analyser": 'driver = "analyser"\nfrequency_hz = 5.5e9\n',
    "iq": 'driver = "iq"\nsample_rate_hz = 1e6\ntone_hz = 100e3\n',
    "zeromq": 'driver = "zeromq"\n',
}


def one_link(kind="zeromq", **changes):
    """Records go to a free port, since tests run side by side."""
    tables = tomllib.loads(ONE_LINK + METERS[kind]) | {"publish": {"bind": free_endpoint()}}
    return tables | {k: tables.get(k, {}) | v if isinstance(v, dict) else v for k, v in changes.items()}


def written(folder, tables):
    (folder / "lab.toml").write_text(tomli_w.dumps(tables))
    return folder


@pytest.mark.parametrize("kind", METERS)
def test_fourteen_lines_close_the_loop(tmp_path, kind):
    csi = {"probes": 32} if kind == "iq" else {}  # its samples come in real time, 0.13 s for a reading
    assert len((ONE_LINK + METERS[kind]).splitlines()) + len(csi) <= 14
    written(tmp_path, one_link(kind, csi=csi))
    (record,) = records_of(risctl("run", "--once", "--jsonl", "--record", "run.risrec", cwd=tmp_path))
    assert (record["status"], record["emulated"], record["antennas"]) == ("applied", True, [0])
    assert risctl("export", "run.risrec", "run.jsonl", cwd=tmp_path).returncode == 0
    lines = map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines())
    readings = [line for line in lines if line["type"] == "reading"]
    assert [reading["n"] for reading in readings] == list(range(len(readings)))
    random = [10 ** (each["power_db"][0] / 10) for each in readings if each["reason"] in ("check", "random")]
    assert 10 ** (record["power_db"] / 10) > 2 * sum(random) / len(random)


def test_a_vna_behind_the_switch_sounds_each_antenna_on_each_point(tmp_path):
    tables = one_link(
        ris={"group": [8, 8]},
        csi={"source": "sounding"},
        system={"antennas": 3, "rf_chains": 1, "noise_dbm": -90},
        users=[{"antennas": 1, "power_dbm": 0}],
        switch={"driver": "scpi", "port": "sim"},
        meters=[{"driver": "vna", "port": "sim", "frequency_hz": 5.5e9, "span_hz": 20e6, "points": 5}],
    )
    done = risctl("run", "--once", "--jsonl", "--save-csi", "csi.h5", cwd=written(tmp_path, tables))
    (record,) = records_of(done)
    assert record["status"] == "applied" and record["sounding"]["check_error_db"] < -10
    with h5py.File(tmp_path / "csi.h5") as csi:
        assert csi["C"].shape[-4:] == (5, 256, 3, 1)


def test_receivers_are_numbered_across_the_meters_and_each_reading_is_published(tmp_path):
    with zmq_socket(zmq.REP) as radio, zmq_socket(zmq.SUB) as heard:
        meters = [{"driver": "zeromq", "port": Sender(radio).endpoint}, {"driver": "zeromq", "port": "sim"}]
        tables = one_link(meters=meters)
        heard.connect(tables["publish"]["bind"])
        heard.subscribe(b"reading")
        with Process("run", cwd=written(tmp_path, tables)):
            while not heard.poll(0):
                probe = radio.recv_json()["probe"]
                radio.send_json({"power_db": [-probe, -0.5 - probe]})
            reading = json.loads(heard.recv_multipart()[1])
    first, second, simulated = reading["power_db"]
    assert first - second == 0.5 and simulated < -60 and len(reading["codes"]) == 256


def test_an_unplugged_instrument_is_named_and_waited_for(tmp_path):
    with emulate(parse_config(one_link("vna", csi={"probes": 16}))) as bench:
        vna = bench.meters["meters[0]"]
        vna.unplug()
        with Process("run", "--once", "--jsonl", cwd=written(tmp_path, bench.config.tables())) as run:
            run.says("warning: meters[0]: ")
            run.says("abandoned")
            assert not run.out.seen
            vna.replug()
            assert run.record()["status"] == "applied" and run.finish() == 0


class Scripted(Meter):
    def __init__(self, *answers):
        super().__init__(MeterSpec(port="none"))
        self._answers, self.connections = iter(answers), 0

    def connect(self):
        self.connections += 1
        return "scripted"

    def measure(self):
        return Measurement(next(self._answers))

    def close(self):
        pass


@pytest.mark.parametrize("garbage", [(float("nan"),), (9.91e37,), (), (-1, -2), ("low",), None])
def test_garbage_is_never_a_reading_and_costs_a_reconnection(garbage):
    meter = Scripted((-40,), garbage, (-41,))
    meters = Meters({"meters[0]": meter}, Journal(), threading.Event())
    assert meters.measure().power_db == (-40,)
    with pytest.raises(ProbeError, match=r"meters\[0\]: "):
        meters.measure()
    assert not meters.health()["meters[0]"]["online"]
    assert (meters.measure().power_db, meter.connections) == ((-41,), 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"meters": [{"driver": "analyzer", "port": "socket://127.0.0.1:1"}]}, "Did you mean analyser?"),
        ({"meters": [{"driver": "vna", "port": "sim", "tone_hz": 1}]}, "tone_hz has no effect"),
        ({"meters": [{"driver": "vna", "port": "sim", "frequency": 1}]}, "Did you mean frequency_hz?"),
        ({"ris": {"port": "/dev/none"}}, 'set ris.port = "sim" too'),
        ({"csi": {"source": "sounding"}}, "system.noise_dbm is missing"),
    ],
)
def test_a_wrong_config_gets_its_cause_and_fix(tmp_path, changes, words):
    done = risctl("run", "--once", cwd=written(tmp_path, one_link(**changes)))
    assert done.returncode == 2 and words in done.stderr


def test_a_rate_still_needs_the_noise_and_the_users():
    with pytest.raises(InputError, match="users is missing"):
        parse_config(one_link(system={"antennas": 1, "rf_chains": 1, "noise_dbm": -90})).designer()


def test_flags_without_effect_are_warned_of(tmp_path):
    flags = ("--solver", "random", "--budget-ms", 5, "--save-csi", "csi.h5")
    done = risctl("run", "--once", *flags, cwd=written(tmp_path, one_link(csi={"probes": 8})))
    assert done.returncode == 0 and not (tmp_path / "csi.h5").exists()
    assert all(f"warning: {flag} has no effect" in done.stderr for flag in flags[::2])


def test_doctor_tests_the_meter_and_restores_the_board(tmp_path):
    with emulate(parse_config(one_link("vna", ris={"timeout_ms": NEVER_MS}))) as bench:
        board = bench.boards["ris"]
        done = risctl("doctor", cwd=written(tmp_path, bench.config.tables()))
        assert done.returncode == 0 and "a reading takes" in done.stdout and len(board.history) == 1
        done = risctl("doctor", "--write", cwd=tmp_path)
        assert done.returncode == 0 and "noise" in done.stdout and board.latched == (0,) * 256
        bench.meters["meters[0]"].unplug()
        done = risctl("doctor", cwd=tmp_path)
        assert done.returncode == 1 and "Needs attention: meters[0]" in done.stdout


def test_doctor_fails_a_meter_that_does_not_see_the_surface(tmp_path):
    with zmq_socket(zmq.REP) as radio:
        tables = one_link(meters=[{"driver": "zeromq", "port": Sender(radio).endpoint}])
        with Process("doctor", "--write", cwd=written(tmp_path, tables)) as doctor:
            while doctor.popen.poll() is None:
                if radio.poll(20):
                    radio.recv()
                    radio.send_json({"power_db": -40})
            assert doctor.finish() == 1 and "AGC" in "".join(doctor.out.seen)


def test_sim_serves_meters_to_another_process(tmp_path):
    with Process("sim", cwd=written(tmp_path, one_link(csi={"probes": 8}))) as sim:
        sim.says("ready")
        (record,) = records_of(risctl("run", "-c", "bench.toml", "--once", "--jsonl", cwd=tmp_path))
        assert record["emulated"] and sim.finish(signal.SIGINT) == 0
