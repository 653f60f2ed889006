"""risctl.Lab."""

import signal
import subprocess
import sys
import threading
import tomllib

import numpy as np
import pytest
import zmq

import risctl
from controller.recording import Recording
from risctl.benches import Bench, template
from tests.scripting.conftest import power_db
from tests.support import ROOT, Sender, lab_tables, zmq_socket

CODES, OTHER, BEST = (1, 1, 0, 0, 1, 0, 0, 0), (0, 0, 0, 1, 1, 1, 0, 1), (0, 1) * 4


def open_lab(bench, meter=None, **more):
    return risctl.Lab(
        bench.config.tables(), meter=meter or (lambda: power_db(bench.boards["ris"].latched)), **more
    )


def test_it_sets_only_what_it_is_told_and_records_each_reading(bench, tmp_path):
    board = bench.boards["ris"]
    with open_lab(bench, record=tmp_path / "bench.risrec") as lab:
        lab.set(codes=np.array(CODES, bool))
        readings = [lab.measure(), lab.measure(codes="0x1D")]
    with open_lab(bench) as lab:
        assert lab.measure().codes == OTHER
    assert [state for _, state in board.history][1:] == [CODES, OTHER]
    assert [(each.power_db, each.channel) for each in readings] == [
        ((power_db(c),), None) for c in (CODES, OTHER)
    ]
    with Recording(tmp_path / "bench.risrec") as recording:
        assert [tuple(each["codes"]) for each in recording.readings()] == [CODES, OTHER]


def test_a_search_leaves_its_design_and_finds_the_lag_for_later_readings(bench, caplog):
    board, levels = bench.boards["ris"], [0.0]

    def late():
        levels.append(power_db(board.latched))
        return levels[-2]

    with open_lab(bench, late) as lab:
        found = lab.search()
        assert found["status"] == "applied" and tuple(found["codes"]) == board.latched
        assert found["power_db"] == power_db(board.latched) > power_db(BEST) - 3
        assert lab.measure(codes=OTHER).power_db == (power_db(OTHER),)
    assert "not checked for lag" not in caplog.text


@pytest.mark.parametrize(("driver", "warnings"), [(None, 1), ("zeromq", 1), ("analyser", 0)])
def test_a_meter_that_could_lag_unseen_is_warned_of_once(caplog, driver, warnings):
    tables = tomllib.loads(template(Bench.link))
    if driver == "zeromq":
        tables["meters"] = [{"driver": driver, "port": "sim"}]
    with risctl.Lab(tables, meter=None if driver else lambda: -40) as lab:
        lab.measure(codes=0)
        lab.measure(codes=1)
    assert caplog.text.count("not checked for lag") == warnings


def test_a_failed_search_returns_to_the_last_set(bench):
    board, transmitting = bench.boards["ris"], True
    with open_lab(bench, lambda: power_db(board.latched) if transmitting else -90) as lab:
        lab.search()
        lab.set(codes=CODES)
        transmitting = False
        with pytest.raises(risctl.BoardError, match="transmitter"):
            lab.search()
        assert board.latched == CODES


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_the_function_reaches_the_caller_and_the_lab_goes_on(bench, error):
    board, calls = bench.boards["ris"], []

    def meter():
        calls.append(threading.current_thread())
        if len(calls) == 3:
            raise error
        return [power_db(board.latched), -70]

    lab = open_lab(bench, meter)
    lab.set(codes=CODES)
    with pytest.raises(error):
        lab.search()
    assert lab.measure().power_db == (power_db(CODES), -70) and set(calls) == {threading.current_thread()}
    lab.close()
    lab.close()
    with pytest.raises(risctl.InputError, match="closed"):
        lab.measure()


def test_ctrl_c_ends_the_wait_for_an_instrument(bench):
    def radio():
        socket.recv()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        interrupted.wait()
        socket.send_json({"power_db": -1})
        socket.recv()
        socket.send_json({"power_db": -2})

    with zmq_socket(zmq.REP) as socket:
        meters = [{"driver": "zeromq", "port": Sender(socket).endpoint, "timeout_ms": 600_000}]
        interrupted, earlier = threading.Event(), signal.signal(signal.SIGINT, signal.default_int_handler)
        (thread := threading.Thread(target=radio)).start()
        with risctl.Lab(bench.config.tables() | {"meters": meters}) as lab:
            with pytest.raises(KeyboardInterrupt):
                lab.measure(codes=CODES)
            interrupted.set()
            assert lab.measure(codes=OTHER).power_db == (-2,)
        thread.join()
        signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize(
    ("value", "error"),
    [
        (None, risctl.InputError),
        (1j, risctl.InputError),
        ("-3", risctl.InputError),
        (np.nan, risctl.BoardError),
    ],
)
def test_what_is_no_power_is_no_reading(bench, value, error):
    with open_lab(bench, lambda: value) as lab, pytest.raises(error, match="dB"):
        lab.measure()


def test_a_lost_board_raises_and_comes_back(bench):
    with open_lab(bench) as lab:
        bench.boards["ris"].unplug()
        with pytest.raises(risctl.BoardError, match="ris: "):
            lab.set(codes=CODES)
        bench.boards["ris"].replug()
        assert lab.measure(codes=OTHER).power_db == (power_db(OTHER),)


def test_a_lab_that_cannot_open_says_why_and_leaves_no_recording(bench, tmp_path):
    with open_lab(bench), pytest.raises(risctl.InputError, match="earlier Lab is still open"):
        open_lab(bench, record=tmp_path / "bench.risrec")
    assert not list(tmp_path.iterdir())
    tables = bench.config.tables()
    tables["ris"]["elements"] = 4
    with pytest.raises(risctl.MismatchError):
        risctl.Lab(tables, meter=lambda: 0)


def test_a_config_for_streams_with_a_switch_can_be_scripted():
    with risctl.Lab(lab_tables(), meter=lambda: -40) as lab:
        lab.set(antennas=[4, 1])
        reading = lab.measure(codes=3)
        assert (reading.codes, reading.antennas) == ((3,) * 8, (4, 1))
        with pytest.raises(risctl.InputError, match="from 0 to 3"):
            lab.set(codes=4)


def test_run_searches_one_link_and_says_that_it_has_no_use_for_a_solver(caplog):
    tables = tomllib.loads(template(Bench.link)) | {"publish": {"bind": "tcp://127.0.0.1:*"}}
    tables["csi"]["probes"], stop = 4, threading.Event()
    assert risctl.run(tables, on_record=lambda _: stop.set(), stop=stop, solver="pdd")["applied"]
    assert "solver has no effect" in caplog.text


def test_what_is_no_config_is_bad_input():
    with pytest.raises(risctl.InputError, match="path of a TOML file"):
        risctl.Lab(None)


def test_the_example_gains_on_its_emulated_bench():
    command = [sys.executable, "own_search.py", "../risctl/benches/link.toml"]
    done = subprocess.run(command, cwd=ROOT / "examples", capture_output=True, text=True, check=True)
    assert float(done.stdout.split()[0]) > 1
