import re

import numpy as np
import pytest

from controller.config import load_config, parse_config
from controller.errors import InputError
from tests.support import lab_config, lab_tables


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ris": {"elemnts": 8}}, "unknown key ris.elemnts. Did you mean elements?"),
        ({"system": {"bits": 2}}, "Did you mean ris.bits?"),
        ({"lop": {"solver": "so"}}, "Did you mean loop?"),
        ({"users": [{"antennas": 1, "power": 0}]}, "unknown key users[0].power. Did you mean power_dbm?"),
        ({"users": [{"antennas": 1, "streams": 2, "power_dbm": 0}]}, "users[0]: streams = 2 exceeds"),
        ({"users": []}, "users is []"),
        ({"ris": {"bits": 9}}, "ris.bits is 9. It should be less than or equal to 8"),
        ({"ris": {"bits": True}}, "ris.bits: give a number"),
        ({"ris": {"shape": [3, 3]}}, "does not make 8 elements"),
        ({"ris": {"states": [[1, 0]]}}, "makes 4 codes"),
        ({"system": {"rf_chains": 6}}, "exceeds antennas = 5"),
        ({"system": {"noise_dbm": float("nan")}}, "system.noise_dbm is nan"),
        ({"switch": {"driver": "none"}}, "needs rf_chains = antennas"),
        ({"switch": {"banks": [[0], [0]]}}, "an antenna of its own"),
        ({"switch": {"banks": [[0], [5]]}}, "from 0 to 4"),
        ({"csi": {"connect": "127.0.0.1:5555"}}, "no ZeroMQ address"),
        ({"csi": {"connect": "tcp://127.0.0.1:1", "bind": "tcp://127.0.0.1:2"}}, "both set"),
        ({"version": 2, "novel": {}}, "Upgrade risctl"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lab_config(**changes)


def test_sizes_powers_and_noise_are_enough_for_a_system():
    tables = {**lab_tables(), "ris": {"elements": 8, "bits": 1, "states": [[1, 0], [0.5, 90]]}}
    del tables["switch"], tables["loop"]
    config = parse_config(tables)
    system = config.build_system()
    assert [(user.antennas, user.streams) for user in system.users] == [(2, 1), (1, 1)]
    assert (system.noise_mw, system.users[1].power_mw) == pytest.approx((0.1, 1.99526), rel=1e-5)
    np.testing.assert_allclose(system.states, [1, 0.5j], atol=1e-15)
    assert config.loop.budget_s == 0.005


def test_broken_toml_names_the_line(tmp_path):
    (tmp_path / "lab.toml").write_text("[system]\nantennas = = 3\n")
    with pytest.raises(InputError, match="line 2"):
        load_config(tmp_path / "lab.toml")
