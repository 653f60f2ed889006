"""A sender that vanishes behind a tunnel is found again, and one that is only slow is left alone."""

import socket
import threading
import time
from contextlib import contextmanager, suppress
from select import select

import pytest
import zmq

from tests.loop.rig import rig
from tests.support import Sender, random_csi, zmq_socket

pytestmark = pytest.mark.long

KINDS = {"sub": zmq.XPUB, "pull": zmq.PUSH}


class Tunnel:
    """A relay that never hangs up on risctl. While `target` is None, it accepts and carries nothing."""

    def __init__(self, target):
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._ends, self._other, self._closed = [self._listener], {}, False
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def _carry(self):
        while not self._closed:
            for end in select([self._listener, *self._other], [], [], 0.02)[0]:
                with suppress(OSError):
                    self._accept() if end is self._listener else self._forward(end)

    def _accept(self):
        self._ends.append(near := self._listener.accept()[0])
        if target := self.target:
            self._ends.append(far := socket.create_connection(("127.0.0.1", int(target.rpartition(":")[2]))))
            self._other |= {near: far, far: near}

    def _forward(self, end):
        other = self._other.pop(end)
        if data := end.recv(65536):
            other.sendall(data)
            self._other[end] = other
        elif end.getsockname() == self._listener.getsockname():  # risctl hung up
            other.shutdown(socket.SHUT_WR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        for end in self._ends:
            end.close()


@contextmanager
def listening(**csi):
    with rig(csi=csi) as lab:
        lab.daemon.start_stream()
        yield lab


def served_soon(lab, sender, seq):
    until = time.monotonic() + 15
    while time.monotonic() < until:
        if sender.socket.poll(0, zmq.POLLOUT):
            sender.send(seq, random_csi())
        time.sleep(0.05)
        if any(record["seq"] == seq for record in lab.records.seen):
            return True
    return False


@pytest.mark.parametrize(("kind", "noticed"), [("sub", True), ("sub", False), ("pull", True)])
def test_csi_resumes_when_a_vanished_sender_returns(kind, noticed):
    with zmq_socket(KINDS[kind]) as first, zmq_socket(KINDS[kind]) as second:
        before, after = Sender(first), Sender(second)
        with Tunnel(before.endpoint) as tunnel, listening(connect=tunnel.endpoint, socket=kind) as lab:
            assert served_soon(lab, before, 1)
            tunnel.target = None
            first.close()
            if noticed:
                assert "connection to the sender is lost" in lab.notices.next(lambda text: "no CSI" in text)
            tunnel.target = after.endpoint
            assert served_soon(lab, after, 2)
            assert not any("cut off" in text for text in lab.notices.seen)
            assert not any("estimator" in text for text in lab.notices.seen if noticed)


@pytest.mark.parametrize("kind", KINDS)
def test_a_silent_sender_keeps_its_connection_and_loses_no_frame(kind):
    with zmq_socket(KINDS[kind]) as opened:
        sender = Sender(opened)
        with listening(connect=sender.endpoint, socket=kind) as lab:
            assert served_soon(lab, sender, 0)
            assert "connected, but silent" in lab.notices.next(lambda text: "no CSI" in text)
            for seq in range(1, 9):
                sender.send(seq, random_csi())
                assert lab.records.next(lambda record: record["seq"] > 0)["seq"] == seq
