"""`ris.states` in other units."""

import re

import numpy as np
import pytest

import risctl
from controller.config import load_config
from controller.errors import InputError
from tests.support import lab_config, lab_tables, random_csi, write_lab


def ris(states, units=None):
    return {"bits": 1, "states": states} | ({"states_units": units} if units else {})


@pytest.mark.parametrize(
    "table",
    [
        ris([[1, 0], [0.1, 90]]),
        ris([[0, 0], [-20, 90]], ["dB", "degrees"]),
        ris([[1, 0], [0.1, np.pi / 2]], ["linear", "radians"]),
        ris([[0, 0], [-20, np.pi / 2]], ["DB", " Radians"]),
    ],
)
def test_any_units_give_the_same_states(tmp_path, caplog, table):
    write_lab(tmp_path, ris=table)
    config = load_config(tmp_path / "lab.toml")
    for each in (config, lab_config(**config.tables())):  # as a recording keeps it
        np.testing.assert_allclose(each.build_system().states, [1, 0.1j], atol=1e-15)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (ris([[0.8, 0.35], [0.6, 3.4]]), '["linear", "radians"]'),
        (ris([[-1, -3.1], [-4, 0]], ["dB", "degrees"]), '["dB", "radians"]'),
        (ris([[1, 20], [1, 195]], ["linear", "radians"]), '["linear", "degrees"]'),
        (ris([[0.8, 0], [0.6, 180]], ["dB", "degrees"]), '["linear", "degrees"]'),
        (ris([[0, 0], [0, 180]]), '["dB", "degrees"]'),
        (ris([[1.5, 0], [4, 180]]), "minus sign"),
        (ris([[1.5, 0], [4, 180]], ["linear", "degrees"]), None),
        (ris([[12, 0], [11, 180]], ["dB", "degrees"]), None),
        (ris([[0, 0], [1, 0]]), None),
    ],
)
def test_what_looks_like_another_unit_gets_one_warning(tmp_path, caplog, table, advice):
    write_lab(tmp_path, ris=table)
    load_config(tmp_path / "lab.toml")
    assert [advice in message for message in caplog.messages] == [True] * bool(advice)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ris([[-1.5, 20], [-4, 195]]), 'in dB, set ris.states_units = ["dB", "degrees"]'),
        (ris([[0, 1], [180, 1]], ["dB", "degrees"]), "the most is 60"),
        (ris([[1, 0], [1, 180]], "dB"), "needs two words"),
        (ris([[1, 0], [1, 180]], ["dB"]), "needs two words"),
        (ris([[1, 0], [1, 180]], ["radians", "dB"]), "'linear' or 'dB'"),
    ],
)
def test_a_mistake_is_named(table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lab_config(ris=table)


def test_states_passed_in_python_are_not_in_the_units_of_the_config():
    in_db = lab_tables(ris=ris([[0, 0], [-3, 3]], ["dB", "radians"]))
    given = {**random_csi(0), "states": [1, -0.5], "solver": "so"}
    rates = [risctl.solve(**given, config=c).sum_rate for c in (in_db, lab_tables(ris={"bits": 1}))]
    assert rates[0] == rates[1]
