"""ZeroMQ's queues hold 64 MiB, however large the messages are."""

import time
from contextlib import closing

import numpy as np
import pytest
import zmq

import risctl
from controller import message
from controller.csi.inlet import Inlet
from controller.security import Guard
from controller.sockets import LOST_AFTER_S, QUEUE_BYTES, QueueLimit, bound_endpoint, open_socket
from tests.support import WAIT_S, Sender, free_endpoint, lab_config, zmq_socket

LARGE = 8 * 2**20


@pytest.mark.parametrize("joins_late", [False, True])
def test_a_paused_subscriber_costs_the_publisher_64_mib_and_then_goes_on(joins_late):
    address, large = free_endpoint(), np.zeros(LARGE // 16, complex).reshape(512, -1)
    with risctl.Publisher(address) as publisher, zmq_socket(zmq.SUB) as paused:
        if joins_late:
            publisher.send(C=large)
        paused.rcvhwm = 1
        paused.subscribe(b"")
        paused.connect(address)
        assert publisher.wait(WAIT_S)
        for _ in range(30):
            publisher.send(C=large)
        kept = 0
        while paused.poll(500 if kept >= 4 else WAIT_S * 1000):
            kept += bool(paused.recv_multipart())
        assert 4 <= kept <= QUEUE_BYTES // LARGE + 3  # the rest are on their way, or with the subscriber
        publisher.send(C=large)
        assert paused.poll(WAIT_S * 1000)


def test_a_subscriber_that_pauses_for_longer_than_a_peer_may_vanish_loses_nothing():
    address, large = free_endpoint(), np.zeros((512, 64), complex)
    with risctl.Publisher(address) as publisher, zmq_socket(zmq.SUB) as paused:
        paused.rcvhwm = 1
        paused.subscribe(b"")
        paused.connect(address)
        assert publisher.wait(WAIT_S)
        sent = [publisher.send(C=large) for _ in range(60)]  # more than the system's buffers take
        time.sleep(LOST_AFTER_S + 2)
        assert [message.decode(paused.recv_multipart()).seq for _ in sent] == sent


def test_late_growth_never_leaves_an_empty_queue_looking_full():
    with open_socket(zmq.PUSH, "tcp://127.0.0.1:*", bind=True, key="") as out, zmq_socket(zmq.PULL) as reader:
        reader.connect(bound_endpoint(out))
        out.sndtimeo, limit = 5000, QueueLimit(out, zmq.SNDHWM)
        for size in [10] * 50 + [LARGE] * 200:
            assert limit.fit(size) == (size < LARGE)
            out.send(b"x")
            assert reader.recv() == b"x"
        assert limit.mark == 52


@pytest.mark.parametrize(("side", "small_first"), [("connect", 0), ("bind", 0), ("connect", 40)])
def test_a_stalled_loop_holds_64_mib_of_csi(side, small_first):
    with zmq_socket(zmq.PUSH) as radio:
        radio.sndhwm, radio.immediate = 1, 1
        address = Sender(radio).endpoint if side == "connect" else free_endpoint()
        table = lab_config(csi={side: address, "socket": "pull"}).csi
        with closing(Inlet(table, WAIT_S * 1000, Guard(None, None))) as inlet:
            if side == "bind":
                radio.connect(address)
            for size in [10] * small_first + [LARGE]:
                radio.send(bytes(size))
                inlet.receive()
            if small_first:
                inlet.mend(time.perf_counter(), time.perf_counter())
                wait_ms = 50  # it grows, or a stall would fill the new queue already
                while not inlet.socket.poll(wait_ms := 2 * wait_ms):
                    radio.send(bytes(LARGE))
                inlet.receive()
            taken = 0
            while radio.poll(500 if taken >= 4 else WAIT_S * 1000, zmq.POLLOUT):
                radio.send(bytes(LARGE))
                taken += 1
            assert 4 <= taken <= QUEUE_BYTES // LARGE + 5  # the rest are on their way, or with the radio
            for _ in range(taken):
                inlet.receive()
