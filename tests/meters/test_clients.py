"""The emulators, as scikit-rf's, PyMeasure's and QCoDeS's drivers read them. None has one for a LibreVNA."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from risctl import MeterSpec, Signal
from sim.meters.analyser import EmulatedAnalyser
from sim.meters.vna import EmulatedVna
from tests.drivers.specs import as_visa
from tests.support import ROOT

pytestmark = pytest.mark.instruments
GAIN = 0.006 - 0.008j  # -40 dB
CLIENTS = [ROOT / ".venv-instruments/bin/python", "-I", Path(__file__).with_name("clients.py")]


def read_by_client(emulator, model):
    with emulator(MeterSpec(port="sim", model=model), Signal(lambda t: GAIN), sweep_s=0.1) as instrument:
        resource = as_visa(instrument.port).removeprefix("visa://")
        done = subprocess.run([*CLIENTS, model, resource], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and not instrument.errors, f"{done.stderr}{list(instrument.heard)[-5:]}"
    assert instrument.sweeps == 1
    real, imaginary = np.array(json.loads(done.stdout.splitlines()[-1]))
    return real + 1j * imaginary


@pytest.mark.parametrize("model", ["pna", "ena", "copper-mountain", "rohde-schwarz"])
def test_a_client_triggers_a_vna_and_reads_the_channel(model):
    assert read_by_client(EmulatedVna, model) == pytest.approx([GAIN] * 7)


@pytest.mark.parametrize("model", ["fsv", "x-series"])
def test_a_client_triggers_an_analyser_and_reads_the_level(model):
    assert read_by_client(EmulatedAnalyser, model) == pytest.approx([-40] * 101)
