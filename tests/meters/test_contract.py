"""The contract on each built-in meter."""

from dataclasses import replace
from functools import partial

import pytest

from controller.bench.responder import Responder
from controller.config import parse_config
from controller.events.journal import Journal
from controller.security import Guard
from drivers.meters import analyser, vna
from drivers.meters.registry import create_meter
from risctl import MeterContract, MeterSpec, Signal
from sim.meters.base import EMULATORS
from tests.drivers.specs import as_visa
from tests.support import NEVER_MS, free_endpoint


class Emulated(MeterContract):
    """Set `meter` and `emulator` (its name)."""

    @pytest.fixture
    def settings(self):
        return MeterSpec(port="sim")

    @pytest.fixture
    def instrument(self, settings, source):
        instrument = EMULATORS.create(self.emulator, settings, object, Signal(source.gain, 1e-6))
        if self.emulator in ("zeromq", "iq"):  # these let go of their port while unplugged
            instrument.port = free_endpoint()
        with instrument:
            yield instrument

    @pytest.fixture
    def spec(self, settings, instrument):
        return replace(settings, port=instrument.port)


def responder(spec):
    config = parse_config({"ris": {"elements": 4, "bits": 1, "port": "sim"}, "csi": {"source": "power"}})
    return Responder(spec, "csi.connect", config, Guard(None, Journal()), lambda: (0,))


class TestResponder(Emulated):
    meter, emulator = responder, "zeromq"


class TestIq(Emulated):
    meter, emulator = partial(create_meter, "iq"), "iq"

    @pytest.fixture
    def settings(self):
        return MeterSpec(port="sim", sample_rate_hz=1e6, tone_hz=100e3, timeout_ms=NEVER_MS)


class TestVna(Emulated):
    meter, emulator = vna.Vna, "vna"

    @pytest.fixture(params=vna.DIALECTS)
    def settings(self, request):
        return MeterSpec(port="sim", model=request.param, frequency_hz=5.5e9, span_hz=20e6, points=5)


class TestAnalyser(Emulated):
    meter, emulator = analyser.Analyser, "analyser"

    @pytest.fixture(params=analyser.DIALECTS)
    def settings(self, request):
        return MeterSpec(port="sim", model=request.param, frequency_hz=5.5e9)


class TestVnaThroughVisa(Emulated):
    meter, emulator = vna.Vna, "vna"

    @pytest.fixture
    def spec(self, settings, instrument, monkeypatch):
        monkeypatch.setenv("PYVISA_LIBRARY", "@py")
        return replace(settings, port=as_visa(instrument.port))
