"""An emulated ZeroMQ responder that gives one receiver's power."""

from __future__ import annotations

import math
import threading
import time
from typing import Self

import zmq

from controller.sockets import bound_endpoint, open_socket
from drivers.meters.base import MeterSpec
from sim.meters.base import Signal


class EmulatedResponder:
    """Answers each request with the power of that moment."""

    def __init__(self, spec: MeterSpec, signal: Signal) -> None:
        self._signal, self._closing = signal, threading.Event()
        self._silent = False
        self.port = "tcp://127.0.0.1:*"

    def __enter__(self) -> Self:
        self.replug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def silence(self) -> None:
        """Leave requests waiting until `resume`."""
        self._silent = True

    def resume(self) -> None:
        self._silent = False

    def unplug(self) -> None:
        """The port is gone until `replug`."""
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def replug(self) -> None:
        self._socket = open_socket(zmq.REP, self.port, bind=True, key="sim")
        self.port = bound_endpoint(self._socket)
        self._closing.clear()
        self._thread = threading.Thread(target=self._serve, name="emulated meter", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while not self._closing.is_set():
            if not self._socket.poll(50):
                continue
            if self._silent:
                self._closing.wait(0.01)
            else:
                self._socket.recv_multipart()
                amplitude = max(abs(self._signal.read(time.monotonic())), 1e-45)
                self._socket.send_json({"power_db": 20 * math.log10(amplitude)})
