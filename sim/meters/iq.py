"""An emulated SDR behind GNU Radio's ZeroMQ PUB sink."""

from __future__ import annotations

import threading
import time
from typing import Self

import numpy as np
import zmq

from controller.sockets import bound_endpoint
from drivers.meters.base import MeterSpec
from sim.meters.base import Signal

MESSAGE_S = (0.5e-3, 6e-3)  # the shortest and the longest
EDGE_S = 1e-4  # how exactly a change of the gain is placed
TONE_ERROR = 0.0837  # of tone_hz


class EmulatedSdr:
    """Streams a tone through the signal's gain in real time: late, off frequency, with DC, and clipped at 1.

    Messages are of uneven length, and pile up in ZeroMQ while nobody reads. The signal's `noise` is added to
    each sample, and its `error_db` to each message. There is no phase noise, IQ imbalance or quantisation.
    `delay_s`, `gain_db` and `dc` may be changed while it runs.
    """

    def __init__(self, spec: MeterSpec, signal: Signal) -> None:
        self.delay_s = 0.02 if spec.delay_ms is None else spec.delay_ms / 1000
        self.gain_db = 50.0  # from dBm at the antenna to dB of full scale
        self.dc = 0.08 - 0.05j
        self.port = "tcp://127.0.0.1:*"
        self._signal, self._silent = signal, False
        self._rate = min(spec.sample_rate_hz or 1e6, 1e9)  # the driver refuses a missing or wild rate
        self._cycles = (spec.tone_hz or self._rate / 10) * (1 + TONE_ERROR) / self._rate
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.replug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def silence(self) -> None:
        """Stay connected, but lose every sample."""
        self._silent = True

    def resume(self) -> None:
        self._silent = False

    def unplug(self) -> None:
        """End the flowgraph."""
        if self._thread:
            self._closing.set()
            self._thread.join()
            self._context.destroy(linger=0)  # which, unlike closing the socket, frees the port at once
            self._thread = None

    def replug(self) -> None:
        """Start the flowgraph, on the same port as before."""
        if self._thread is None:
            self._context, self._closing = zmq.Context(), threading.Event()
            self._socket = self._context.socket(zmq.PUB)
            self._socket.bind(self.port)
            self.port = bound_endpoint(self._socket)
            self._thread = threading.Thread(target=self._stream, name="emulated SDR", daemon=True)
            self._thread.start()

    def _stream(self) -> None:
        rate, signal, rng = self._rate, self._signal, self._signal.rng
        shortest, longest = (max(1, round(rate * length)) for length in MESSAGE_S)
        tone = np.exp(2j * np.pi * self._cycles * np.arange(longest)).astype(np.complex64)
        noise = rng.standard_normal(32 * longest, np.float32).view(np.complex64) * 0.5**0.5
        began, sent = time.monotonic(), 0
        gain = signal.gain(began)
        while True:
            size = int(rng.integers(shortest, longest + 1))
            start, end = began + sent / rate, began + (sent + size) / rate
            if self._closing.wait(max(0, end + self.delay_s - time.monotonic())):
                return
            samples, before, gain = tone[:size].copy(), gain, signal.gain(end)
            self._apply_gain(samples, start, before, gain)
            samples *= np.exp(2j * np.pi * self._cycles * sent)
            samples += signal.noise * noise[rng.integers(len(noise) - size) :][:size]
            samples *= 10 ** ((self.gain_db + signal.error_db * rng.standard_normal()) / 20)
            samples += self.dc
            sent += size
            if not self._silent:
                self._socket.send(samples.view(np.float32).clip(-1, 1).tobytes())

    def _apply_gain(self, samples: np.ndarray, start: float, first: complex, last: complex) -> None:
        """The true gain is costly, so it is asked for only at the ends, and by bisection around a change."""
        if len(samples) <= max(1, EDGE_S * self._rate) or abs(last - first) <= 1e-3 * abs(last):
            samples *= first
            return
        half = len(samples) // 2
        middle = self._signal.gain(then := start + half / self._rate)
        self._apply_gain(samples[:half], start, first, middle)
        self._apply_gain(samples[half:], then, middle, last)
