"""What every emulated meter measures, and what it offers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from drivers.catalogue import Catalogue

#: Each is made from a MeterSpec and a Signal.
EMULATORS = Catalogue(
    "risctl.meter_emulators",
    {
        "vna": "sim.meters.vna:EmulatedVna",
        "analyser": "sim.meters.analyser:EmulatedAnalyser",
        "iq": "sim.meters.iq:EmulatedSdr",
        "zeromq": "sim.meters.responder:EmulatedResponder",
    },
)


class Signal:
    """What arrives at one receiver from a source of 0 dBm. Times are on time.monotonic, and may be past.

    `gain` gives the true complex amplitude at a time. A reading adds complex noise of RMS amplitude `noise`,
    and then a Gaussian error of `error_db`.
    """

    def __init__(
        self, gain: Callable[[float], complex], noise: float = 0.0, error_db: float = 0.0, seed: int = 0
    ) -> None:
        self.gain, self.noise, self.error_db = gain, noise, error_db
        self.rng = np.random.default_rng(seed)

    def read(self, t: float) -> complex:
        real, imaginary, error = self.rng.standard_normal(3)
        noisy = self.gain(t) + self.noise * complex(real, imaginary) / 2**0.5
        return complex(noisy * 10 ** (self.error_db * error / 20))


class EmulatedMeter(AbstractContextManager, Protocol):
    """An instrument that serves `port` inside a `with` block."""

    port: str
