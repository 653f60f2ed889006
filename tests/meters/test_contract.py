"""The contract on each built-in meter."""

from dataclasses import replace
from functools import partial

import pytest

from controller.bench.responder import Responder
from controller.config import parse_config
from controller.events.journal import Journal
from controller.security import Guard
from drivers.meters.registry import create_meter
from risctl import MeterContract, MeterSpec, Signal
from sim.meters.base import EMULATORS


class Emulated(MeterContract):
    """Set `meter`, `emulator` (its name) and `settings` (a MeterSpec)."""

    @pytest.fixture
    def instrument(self, source):
        with EMULATORS.create(self.emulator, self.settings, object, Signal(source.gain, 1e-6)) as instrument:
            yield instrument

    @pytest.fixture
    def spec(self, instrument):
        return replace(self.settings, port=instrument.port)


def responder(spec):
    config = parse_config({"ris": {"elements": 4, "bits": 1, "port": "sim"}, "csi": {"source": "power"}})
    return Responder(spec, "csi.connect", config, Guard(None, Journal()), lambda: (0,))


class TestResponder(Emulated):
    meter, emulator, settings = responder, "zeromq", MeterSpec(port="sim")


class TestIq(Emulated):
    meter, emulator = partial(create_meter, "iq"), "iq"
    settings = MeterSpec(port="sim", sample_rate_hz=1e6, tone_hz=100e3)
