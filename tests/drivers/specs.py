import sys

import pytest

from drivers.base import BoardSpec

PATIENT_MS = 5000  # so that a busy machine causes no retries
RIS = BoardSpec(kind="ris", port="", baud=2_000_000, timeout_ms=PATIENT_MS, elements=4, bits=4)
SWITCH = BoardSpec(kind="switch", port="", baud=2_000_000, timeout_ms=PATIENT_MS, antennas=8, rf_chains=2)
OPEN_SOURCE_RIS = BoardSpec(kind="ris", port="", baud=2_000_000, timeout_ms=PATIENT_MS, elements=256, bits=1)

both_transports = pytest.mark.parametrize("tcp", [False, True], ids=["pty", "tcp"])
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def as_visa(port):
    """An emulator's socket or pseudo-terminal, as a VISA resource."""
    if port.startswith("socket://"):
        return f"visa://TCPIP::{port.removeprefix('socket://').replace(':', '::')}::SOCKET"
    return f"visa://ASRL{port}::INSTR"
