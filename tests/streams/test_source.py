import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import zmq

import risctl
from controller.csi import silence, stream
from controller.errors import FrameError
from tests.loop.rig import rig
from tests.streams.senders import CASES, FRAMES, STREAM, recorded, vector_of
from tests.support import WAIT_S, Sender, free_endpoint, lab_config, rate_of, zmq_socket


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(silence, "PATIENCE_S", 0.2)
    monkeypatch.setattr(stream, "CHECK_S", 0.05)


@contextmanager
def listening(**csi):
    with rig(csi=csi) as lab:
        lab.daemon.start_stream()
        yield lab


def told(lab, text):
    return lab.notices.next(lambda notice: text in notice)


def test_an_absent_sender_is_told_from_a_silent_one():
    address = free_endpoint()
    with listening(connect=address) as lab, zmq_socket(zmq.XPUB) as socket:
        told(lab, "nothing is listening")
        socket.bind(address)
        told(lab, "connected, but silent")
        socket.recv()  # the subscription, before which a message would be lost
        socket.send(b"weather")
        told(lab, "b'weather'")
        socket.send_multipart(recorded("octave")[0])
        told(lab, "messages arrive at")
    assert not any("ready" in notice for notice in lab.notices.seen)


@pytest.mark.parametrize(("senders", "frame_every"), [(0, 999), (1, 10)])
def test_neither_a_long_outage_nor_a_slow_sender_is_reported_twice(senders, frame_every):
    faults = []
    journal = SimpleNamespace(fault=lambda *notice: faults.append(notice), note=lambda *notice: None)
    inlet = SimpleNamespace(senders=senders, mismatched=False, lost=False, answers=True)
    watch = silence.Silence(lab_config().csi, inlet, journal, 0)
    for now in range(1, 100):
        if now % frame_every == 1:
            watch.heard = now
        watch.check(now)
    assert len(faults) == 1


def test_a_bound_daemon_says_that_nothing_has_connected():
    with listening(bind=free_endpoint()) as lab:
        assert "csi.connect" in told(lab, "nothing has connected")


@pytest.mark.parametrize(
    ("ours", "wrong", "right", "fix"),
    [("sub", zmq.PUSH, zmq.XPUB, "pull"), ("pull", zmq.PUB, zmq.PUSH, "sub")],
)
def test_a_wrong_socket_type_is_named_and_the_corrected_sender_is_found(ours, wrong, right, fix):
    address = free_endpoint()
    with listening(connect=address, socket=ours) as lab:
        with zmq.Context() as context, context.socket(wrong) as socket:
            socket.bind(address)
            told(lab, f'csi.socket = "{fix}"')
        with zmq_socket(right) as socket:
            socket.bind(address)
            told(lab, "connected, but silent")


@pytest.mark.parametrize(
    ("case", "configured", "fix"),
    [
        ("pub-pdu", "octave", 'csi.format = "gnuradio-pdu"'),
        ("octave", "pub-pdu", 'csi.format = "risctl"'),
        ("pub-tags", "pub", "csi.tags = true"),
        ("pub-key", "pub", 'csi.key = "lab"'),
    ],
)
def test_another_format_is_named(sender, case, configured, fix):
    with listening(connect=sender.endpoint, **CASES[configured]) as lab:
        sender.wait()
        sender.socket.send_multipart(recorded(case)[0])
        told(lab, fix)
        assert not lab.records.seen


def test_other_topics_are_not_rejected_and_do_not_displace_csi(sender):
    with listening(connect=sender.endpoint) as lab:
        sender.wait()
        for seq in range(2):
            sender.send(seq, FRAMES[0])
            for _ in range(50):
                sender.socket.send_multipart([b"csi_debug", b"{}"])
            assert lab.records.next()["seq"] == seq
        counts = lab.daemon.journal.counts()
        assert counts["rejected"] == counts["dropped"] == 0


def test_the_newest_of_many_vectors_reaches_the_boards():
    with (
        zmq_socket(zmq.PUSH) as socket,
        listening(connect=Sender(socket).endpoint, socket="pull", **STREAM) as lab,
    ):
        socket.send(vector_of(FRAMES[0]).tobytes() * 19 + vector_of(FRAMES[1]).tobytes())
        record = lab.records.next(lambda record: record["seq"] == 19)
        assert record["sum_rate"] == pytest.approx(rate_of(record, FRAMES[1]), rel=1e-6)
        assert lab.latched()["codes"] == record["codes"]


def test_a_restarted_flowgraph_is_served_after_one_that_split_its_vectors():
    address, whole = free_endpoint(), vector_of(FRAMES[0]).tobytes()
    with listening(connect=address, socket="pull", **STREAM) as lab:
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.bind(address)
            socket.send(whole[:80])
            told(lab, "Vector Length")
        with zmq_socket(zmq.PUSH) as socket:
            socket.bind(address)
            socket.send(whole)
            assert lab.records.next()["status"] == "applied"


def test_a_publisher_knows_whether_a_controller_is_there_and_refuses_unknown_arrays():
    address = free_endpoint()
    with risctl.Publisher(address) as publisher:
        assert not publisher.wait(0)
        for _ in range(2):
            with zmq_socket(zmq.SUB) as controller:
                controller.subscribe(b"")
                controller.connect(address)
                assert publisher.wait(WAIT_S) and publisher.wait(0)
                publisher.send(**FRAMES[0])
                assert controller.recv_multipart()[0] == b"csi"
            deadline = time.monotonic() + WAIT_S
            while publisher.wait(0):
                assert time.monotonic() < deadline
        with pytest.raises(FrameError, match="Give G and H"):
            publisher.send(g=FRAMES[0]["G"], H=FRAMES[0]["H"])
