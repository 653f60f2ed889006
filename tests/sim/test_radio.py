import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from controller import message
from sim.bench import emulate
from tests.support import free_endpoint, lab_config, zmq_socket


@pytest.mark.parametrize("side", ["connect", "bind"])
@pytest.mark.parametrize("kind", ["sub", "pull"])
def test_the_radio_waits_for_a_controller_so_that_no_frame_is_lost(kind, side):
    endpoint, stop = free_endpoint(), threading.Event()
    config = lab_config(csi={side: endpoint, "socket": kind}, loop={"interval_ms": 1})
    with (
        emulate(config) as bench,
        bench.radio() as radio,
        zmq_socket(zmq.SUB if kind == "sub" else zmq.PULL) as controller,
        ThreadPoolExecutor() as pool,
    ):
        stop.set()
        radio.run(stop, 3)  # gives up at its first look, with nobody there
        assert radio.sent == 0
        stop.clear()
        running = pool.submit(radio.run, stop, 3)
        try:
            if kind == "sub":
                controller.subscribe(b"")
            getattr(controller, side)(endpoint)
            assert [message.decode(controller.recv_multipart()).seq for _ in range(3)] == [0, 1, 2]
        finally:
            stop.set()
        running.result()
