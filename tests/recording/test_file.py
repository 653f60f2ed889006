import logging
import os
import threading
from pathlib import Path

import numpy as np
import pytest

from controller.errors import InputError, log
from controller.events.types import BenchState, Held, Notice, Served
from controller.frames import Estimate, check_frame
from controller.recording import Recorder, Recording, is_recording, layout, recorder, spool
from controller.recording.playback import emulated_config
from tests.events.support import AnyRecord, hearing
from tests.support import WAIT_S, Inbox, lab_config, random_csi

CONFIG = lab_config()


def served(n, **fields):
    csi = random_csi(n)
    csi["G"] = np.asfortranarray(csi["G"], np.complex64)
    frame = check_frame(CONFIG.build_system(), Estimate(n + 7, csi, -11.0, 1_700_000_000_000_000_001))
    return Served(AnyRecord(**{"n": n, "seq": n + 7, "status": "applied", **fields}), frame)


def write(path, events, config=CONFIG):
    with hearing(Recorder(path, config)) as record:
        for event in events:
            record(event)
    return path


def test_everything_comes_back_as_it_came(tmp_path):
    first = served(0)
    state = BenchState("run", False, "lost", "ris", Held(None, (1, 2)), None, False, 0, 0, 0, {}, t_ns=5)
    events = [first, state, Notice("lost", "gone", t_ns=9), Served(AnyRecord(n=1))]
    with Recording(write(tmp_path / "r", events)) as recording:
        assert (recording.complete, recording.lost, recording.config) == (True, 0, CONFIG.tables())
        assert recording.versions["numpy"] == np.__version__
        assert list(recording.records()) == [first.record.json(), {"n": 1}]
        assert list(recording.states()) == [state.json()]
        assert list(recording.faults()) == [{"t_ns": 9, "kind": "lost", "message": "gone", "level": 30}]
        (estimate,) = recording.estimates()
    assert (estimate.seq, estimate.noise_dbm, estimate.t_ns) == (7, -11, 1_700_000_000_000_000_001)
    for name, sent in first.frame.estimate.arrays.items():
        np.testing.assert_array_equal(estimate.arrays[name], sent, strict=True)


def test_frames_come_back_in_order_of_arrival(tmp_path):
    """Frames 1 and 2 are superseded while 0 is on its way to the boards, and 4 while 3 is."""
    events = [served(n, status="superseded" if n in (1, 2, 4, 5) else "applied") for n in range(6)]
    for n, event in enumerate(events):
        object.__setattr__(event.frame, "arrived", float(n))
    with Recording(write(tmp_path / "r", [events[n] for n in (1, 2, 0, 4, 3, 5)])) as recording:
        assert [(f.estimate.seq, f.record["n"]) for f in recording.arrivals()] == [
            (n + 7, n) for n in range(6)
        ]


def test_version_1_always_opens():
    with Recording(Path(__file__).with_name("version1.risrec")) as recording:
        assert recording.complete
        assert [record["status"] for record in recording.records()] == ["applied"] * 2
        assert [estimate.arrays["G"].shape for estimate in recording.estimates()] == [(5, 8)] * 2
        assert emulated_config(recording).ris.elements == 8


@pytest.mark.parametrize("zeros", [0, 5000])
def test_a_cut_anywhere_keeps_the_whole_entries(tmp_path, zeros):
    start = write(tmp_path / "empty", []).stat().st_size - len(layout.entry(layout.END, 0, {}))
    data, counts = write(tmp_path / "r", [served(0), served(1)]).read_bytes(), []
    for size in range(start, len(data) - 2, 5):
        (tmp_path / "cut").write_bytes(data[:size] + bytes(zeros))
        with Recording(tmp_path / "cut") as recording:
            assert not recording.complete
            counts.append(len(list(recording.records())))
    assert counts == sorted(counts) and set(counts) == {0, 1, 2}


def test_damaged_foreign_and_newer_files_are_refused(tmp_path):
    data, bad = write(tmp_path / "r", [served(0)]).read_bytes(), tmp_path / "bad"
    cases = {b"hello": "not a risctl", data[:8] + b"\2" + data[9:]: "Upgrade", data[:40]: "before its config"}
    for at in range(layout.PREAMBLE.size, len(data) - 30, 11):
        cases[data[:at] + bytes([data[at] ^ 64]) + data[at + 1 :]] = "damaged"
    for content, cause in cases.items():
        bad.write_bytes(content)
        with pytest.raises(InputError, match=cause), Recording(bad) as recording:
            list(recording.records()), list(recording.estimates())
    assert not is_recording(Path(__file__)) and not is_recording(tmp_path)


def test_no_file_is_replaced_and_a_failed_start_leaves_none(tmp_path):
    path = tmp_path / "r"
    with pytest.raises(InputError, match="no folder"):
        Recorder(path / "r", CONFIG)
    with pytest.raises(KeyError), hearing(Recorder(path, CONFIG)):
        raise KeyError
    assert not list(tmp_path.iterdir())
    rival = Recorder(path, CONFIG)
    with pytest.raises(KeyError), hearing(Recorder(path, CONFIG)) as record:
        record(served(0))
        raise KeyError
    kept = path.read_bytes()
    for attempt in (lambda: Recorder(path, CONFIG), lambda: rival.start(print)):
        with pytest.raises(InputError, match="exists"):
            attempt()
    assert path.read_bytes() == kept


def test_secrets_stay_out_and_playback_reaches_no_hardware(tmp_path):
    switch = {
        "driver": "minicircuits",
        "port": "http://me:sesame@127.0.0.1",
        "options": {"password": "sesame"},
    }
    config = lab_config(ris={"port": "COM9"}, switch=switch, publish={}, control={})
    path = write(tmp_path / "r", [], config)
    assert b"sesame" not in path.read_bytes()
    with Recording(path) as recording:
        safe = emulated_config(recording)
    assert [plan.spec.port for plan in safe.boards().values()] == ["sim", "sim"]
    assert not {"publish", "control"} & safe.model_fields_set


def test_records_that_never_reached_the_recorder_count_as_lost(tmp_path):
    with Recording(write(tmp_path / "r", [served(0), served(4)])) as recording:
        assert recording.lost == 3


class Disk:
    """A file on a disk that fills up in the middle of a write, or hangs."""

    def __init__(self):
        self.limit, self.awake = None, threading.Event()
        self.awake.set()

    def __getattr__(self, name):
        return getattr(self.file, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()

    def write(self, data):
        self.awake.wait(WAIT_S)
        room = len(data) if self.limit is None else self.limit - self.file.tell()
        if room <= 0:
            raise OSError(28, "No space left on device")
        return self.file.write(data[:room])


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(spool, "CLOSE_PATIENCE_S", WAIT_S)


@pytest.fixture
def disk(monkeypatch):
    disk, create = Disk(), recorder._create
    monkeypatch.setattr(recorder, "_create", lambda *given: setattr(disk, "file", create(*given)) or disk)
    monkeypatch.setattr(spool, "MAX_WAITING_BYTES", 10_000)
    monkeypatch.setattr(spool, "COMPLAIN_EVERY_S", 10 * WAIT_S)
    disk.said, level, handler = Inbox(), log.level, logging.Handler()
    handler.emit = lambda record: disk.said(record.getMessage())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    yield disk
    disk.awake.set()
    log.removeHandler(handler)
    log.setLevel(level)


@pytest.mark.parametrize("space_returns", [True, False])
def test_a_full_disk_is_reported_and_the_losses_counted(tmp_path, disk, space_returns):
    disk.limit = 3000
    with hearing(Recorder(tmp_path / "r", CONFIG)) as record:
        for n in range(4):
            record(served(n))
        disk.said.next(lambda line: "No space left" in line)
        for n in range(4, 40):
            record(served(n))
        if space_returns:
            disk.limit = None
            disk.said.next(lambda line: "again" in line)
        record(served(40))
    assert sum("is behind: No space left" in line for line in disk.said.seen) == 1
    with Recording(tmp_path / "r") as recording:
        kept = [record["n"] for record in recording.records()]
        assert len(kept) + recording.lost == 41 and recording.lost > 20
        assert recording.complete == (40 in kept) == space_returns
        assert [fault["kind"] for fault in recording.faults()] == ["recording"] * space_returns


def test_the_file_is_synced_during_the_run_and_a_hung_sync_holds_up_no_write(tmp_path, disk, monkeypatch):
    syncs, writes, release, write_through = Inbox(), Inbox(), threading.Event(), disk.write
    monkeypatch.setattr(os, "fsync", lambda number: (syncs(number), release.wait(2 * WAIT_S)))
    disk.write = lambda data: (write_through(data), writes(data))[0]
    with hearing(Recorder(tmp_path / "r", CONFIG)) as record:
        syncs.next(lambda number: number == disk.fileno())
        record(served(0))
        writes.next()
        with Recording(tmp_path / "r") as recording:
            assert recording.frames == 1
        release.set()


def test_the_exit_waits_for_a_slow_disk_that_makes_progress(tmp_path, disk):
    """Each time that the recorder runs out of patience, the disk has taken just 500 bytes more."""
    turn, write_through = threading.Semaphore(0), disk.write
    disk.write = lambda data: turn.acquire(timeout=WAIT_S) and write_through(data[:500])
    with hearing(writer := Recorder(tmp_path / "r", CONFIG)) as record:
        held = writer._spool

        def join(_):
            before = held._end + held._begun
            turn.release()
            while held._end + held._begun == before and held._syncer.is_alive():
                threading.Thread.join(held._syncer, 0.01)

        held._syncer.join = join
        for n in range(4):
            record(served(n))
    with Recording(tmp_path / "r") as recording:
        assert (recording.frames, recording.complete) == (4, True)


def test_a_hung_disk_holds_up_neither_events_nor_the_exit(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(spool, "CLOSE_PATIENCE_S", 0.05)
    disk.awake.clear()
    write(tmp_path / "r", map(served, range(20)))
    assert "too slow" in disk.said.seen[0] and "lacks 20 events" in disk.said.seen[-1]
