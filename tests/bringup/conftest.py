import threading
from contextlib import ExitStack

import pytest

from sim.bench import emulate
from tests.drivers.specs import PATIENT_MS
from tests.support import lab_config, write_lab

PATIENT = {"timeout_ms": PATIENT_MS}


@pytest.fixture
def stop():
    return threading.Event()


@pytest.fixture
def lab(tmp_path):
    """Emulated boards that outlive a command, and the path of a config that names their ports."""
    with ExitStack() as stack:

        def start(**changes):
            patient = {board: PATIENT | changes.get(board, {}) for board in ("ris", "switch")}
            bench = stack.enter_context(emulate(lab_config(**changes | patient)))
            return bench, write_lab(tmp_path, **bench.config.tables())

        yield start
