"""The panel yardstick onto an emulated OpenSourceRIS, with each kind of switch."""

import numpy as np
import pytest

from benchmarks import yardstick
from sim.bench import emulate
from tests.support import lab_config, rate_of, records_of, risctl, write_lab

PAIRS = [[2 * chain, 2 * chain + 1] for chain in range(6)]


@pytest.mark.parametrize(
    ("switch", "read_back"),
    [
        ({"driver": "native"}, True),
        ({"driver": "native"}, False),
        ({"driver": "scpi", "banks": PAIRS}, True),
        ({"driver": "minicircuits", "banks": PAIRS}, True),
    ],
)
def test_every_frame_reaches_the_boards(tmp_path, switch, read_back):
    frames = [yardstick.frame(256, seed) for seed in range(10)]
    np.savez(tmp_path / "panel.npz", **{name: [frame[name] for frame in frames] for name in "GH"})
    tables = {
        "system": {"antennas": 16, "rf_chains": 6, "noise_dbm": -120},
        "users": [{"antennas": 3, "power_dbm": -5}] * 4,
        "ris": {"elements": 256, "bits": 1, "driver": "opensourceris", "read_back": read_back},
        "switch": switch,
        "loop": {"solver": "anytime"},
    }
    with emulate(lab_config(**tables)) as bench:
        write_lab(tmp_path, **bench.config.tables())
        records = records_of(risctl("replay", "panel.npz", "--jsonl", cwd=tmp_path))
        latched = [list(board.latched) for board in bench.boards.values()]
    assert [record["status"] for record in records] == ["applied" if read_back else "unverified"] * 10
    assert latched == [records[-1]["codes"], records[-1]["antennas"]]
    assert records[-1]["sum_rate"] == pytest.approx(rate_of(records[-1], frames[-1], 1, -120))
