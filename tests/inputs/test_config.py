import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config import Config, load_config, parse_config
from controller.config.loading import known_keys, with_values
from controller.config.toml_text import read_tables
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
        ({"csi": {"source": "power", "codebook": "beams.csv"}}, 'Set search = "codebook"'),
        ({"csi": {"subcarriers": 8193}}, "less than or equal to 8192"),
        ({"safe": {"antennas": [0]}}, "each of the 2 chains"),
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


CLEAN = """# Büro
[system]
antennas = 2
rf_chains = 1
noise_dbm = -90.5
[[users]]
antennas = 1
power_dbm = 0
[ris]
elements = 4
bits = 1
port = "sim"
[loop]
solver = "so"
"""


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n")),
        CLEAN.upper().encode(),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "lab.toml").write_bytes(saved)
    assert load_config(tmp_path / "lab.toml") == parse_config(tomllib.loads(CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed", "fix"),
    [
        ("-90.5", "-90,5", "decimal point"),
        ("-90.5", "−90.5", "plain minus"),
        ('"so"', "“so”", "straight quotes"),
        ('"so"', "so", "in quotes"),
        ('"sim"', r'"C:\Users\lab"', "single quotes"),
        ('"sim"', r'"C:\tty\new"', "single quotes"),
        ('"so"', '"so"\n[security]\n' + r'key = "lab\ris.key"', "single quotes"),
        ("# Büro", "PK\3\4\0\0", "is not text"),
        ("bits = 1", "bits = 1\nBits = 2", "twice"),
    ],
)
def test_a_slip_of_typing_is_explained(tmp_path, clean, typed, fix):
    (tmp_path / "lab.toml").write_text(CLEAN.replace(clean, typed), encoding="utf-8")
    with pytest.raises(InputError, match=fix):
        load_config(tmp_path / "lab.toml")


VALUES = st.recursive(
    st.one_of(st.integers(-3, 70), st.integers(), st.floats(), st.booleans(), st.text(max_size=8)),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=8,
)


@settings(max_examples=400)
@given(
    st.sampled_from([".".join(key) for key in known_keys(Config) if key[0] != "users" or len(key) == 1]),
    VALUES,
)
def test_any_value_for_any_key_is_taken_or_explained(key, value):
    try:
        config = parse_config(with_values(lab_tables(), {key: value}))
    except InputError as error:
        assert str(error).startswith("the config: ")
    else:
        assert np.isfinite(config.build_system().states).all()
        assert parse_config(config.tables()) == config


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6))
def test_damaged_text_is_read_or_explained(position, noise):
    data = CLEAN.encode()
    try:
        tables = read_tables(data[:position] + noise + data[position:], "lab.toml")
    except InputError as error:
        assert str(error).startswith("lab.toml")
    else:
        assert all(key == key.lower() for key in tables)
