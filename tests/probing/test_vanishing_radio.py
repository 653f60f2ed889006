import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import zmq

from controller.bench.meters import Meters, ProbeError, create_meters
from controller.events.journal import Journal
from controller.security import Guard
from tests.streams.test_vanishing import Tunnel
from tests.support import Sender, lab_config, zmq_socket


def answered_soon(radio, responder):
    until = time.monotonic() + 15
    with ThreadPoolExecutor(1) as pool:
        while time.monotonic() < until:
            asked = pool.submit(radio.measure)
            if responder.poll(1000):
                responder.recv()
                responder.send_json({"power_db": -40.0})
            with suppress(ProbeError):
                return asked.result().power_db == (-40,)
    return False


def test_probes_resume_when_a_radio_that_vanished_behind_a_tunnel_returns():
    with (
        zmq_socket(zmq.REP) as first,
        zmq_socket(zmq.REP) as second,
        Tunnel(Sender(first).endpoint) as tunnel,
    ):
        config = lab_config(csi={"source": "power", "connect": tunnel.endpoint})
        meters = create_meters(config, Guard(None, None), lambda: (0, 1))
        with closing(Meters(meters, Journal(), threading.Event())) as radio:
            assert answered_soon(radio, first)
            first.close()
            tunnel.target = Sender(second).endpoint
            assert answered_soon(radio, second)
