import sys

import pytest

from drivers.base import BoardSpec

# The long time-out keeps a busy machine from causing retries.
RIS = BoardSpec(kind="ris", port="", baud=2_000_000, timeout_ms=2000, elements=4, bits=4)
SWITCH = BoardSpec(kind="switch", port="", baud=2_000_000, timeout_ms=2000, antennas=8, rf_chains=2)
OPEN_SOURCE_RIS = BoardSpec(kind="ris", port="", baud=2_000_000, elements=256, bits=1)

both_transports = pytest.mark.parametrize("tcp", [False, True], ids=["pty", "tcp"])
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
