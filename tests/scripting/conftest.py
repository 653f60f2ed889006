import numpy as np
import pytest

from controller.config import parse_config
from sim.bench import emulate
from tests.drivers.specs import PATIENT_MS

ELEMENTS = 8
PATHS = np.exp(1j * np.array([0.1, 3.0, -0.4, 2.6, 0.3, -2.9, 0.2, 3.3])) * np.linspace(0.6, 1.3, ELEMENTS)


def power_db(codes):
    return 20 * np.log10(abs(2 + PATHS @ (1 - 2 * np.array(codes))))


@pytest.fixture
def bench():
    """A one-bit board that outlives the Lab or command under test."""
    ris = {"elements": ELEMENTS, "bits": 1, "port": "sim", "timeout_ms": PATIENT_MS}
    tables = {"ris": ris, "csi": {"source": "power", "probes": 48}, "loop": {"on_exit": "safe"}}
    with emulate(parse_config(tables)) as bench:
        yield bench
