import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import risctl
from risctl.api import solving
from tests.support import Inbox, free_endpoint, lab_tables, random_csi, rate_of, write_lab


def test_a_file_read_and_published_from_python_is_served_by_run(tmp_path):
    np.savez(tmp_path / "csi.npz", **random_csi(frames=(3,)))
    endpoint, records, stop = free_endpoint(), Inbox(), threading.Event()
    tables = lab_tables(csi={"connect": endpoint}, publish={"bind": free_endpoint()})
    with ThreadPoolExecutor() as pool, risctl.Publisher(endpoint) as publisher:
        running = pool.submit(risctl.run, tables, on_record=records, stop=stop)
        try:
            assert publisher.wait(120)
            for csi in risctl.read(tmp_path / "csi.npz"):
                seq = publisher.send(**csi)
                record = records.next()
                assert (record["seq"], record["sum_rate"]) == (seq, pytest.approx(rate_of(record, csi)))
        finally:
            stop.set()
        assert running.result()["applied"] == 3


def test_read_explains_a_list_of_files():
    with pytest.raises(risctl.InputError, match="an argument of its own"):
        next(risctl.read(["a.mat", "b.mat"]))


def as_record(design):
    precoders = [{"re": p.real, "im": p.imag} for p in design.precoders]
    return {"codes": design.codes, "antennas": design.antennas, "precoders": precoders}


def test_solve_takes_keywords_or_a_config():
    csi = random_csi()
    design = risctl.solve(
        csi["G"], csi["H"], rf_chains=2, bits=2, users=[2, 1], streams=1, power_dbm=[0, 3], noise_dbm=-10
    )
    assert design.sum_rate == pytest.approx(rate_of(as_record(design), csi))
    assert [p.shape for p in design.precoders] == [(2, 1), (1, 1)]
    assert risctl.solve(**csi, config=lab_tables(), solver="anytime").sum_rate == design.sum_rate


def test_solve_checks_settings_once_but_sees_every_change(tmp_path, monkeypatch):
    checks, check = [], solving.config_of
    monkeypatch.setattr(solving, "config_of", lambda given: checks.append(given) or check(given))
    csi, path, states = random_csi(), write_lab(tmp_path), np.array([1, 1j, -1, -1j])

    def rate(seed=0):
        return risctl.solve(**csi, config=path, states=states, seed=seed).sum_rate

    first = rate()
    rate(seed=1)
    assert len(checks) == 1
    states *= 10
    stronger = rate()
    write_lab(tmp_path, system={"noise_dbm": 10.0})
    assert stronger > first == pytest.approx(rate())


def test_solve_takes_a_wideband_cascade_with_states_and_banks():
    cascade = np.random.default_rng(0).normal(size=(2, 6, 4, 3))
    design = risctl.solve(
        C=cascade, states=[1, -0.5j], banks=[[0, 1], [2, 3]], power_dbm=0, noise_dbm=0, budget_ms=2
    )
    assert design.antennas[0] in (0, 1) and design.antennas[1] in (2, 3)
    rows = np.einsum("m,smnu->snu", np.array([1, -0.5j])[design.codes], cascade)[:, design.antennas]
    rate = np.log2(np.linalg.det(np.eye(2) + rows @ rows.conj().transpose(0, 2, 1)).real).mean()
    assert design.sum_rate == pytest.approx(rate)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"noise_dbm": None}, "needs noise_dbm"),
        ({"H": None}, "Give G and H"),
        ({"H": np.ones(8)}, "even if of length 1"),
        ({"users": [2, 2]}, r"H has shape \(8, 3\)"),
        ({"G": np.ones((8, 5))}, "Is one transposed"),
        ({"users": 3}, "List each user"),
        ({"power_dbm": [0, 0]}, "each of 3 users"),
        ({"rf_chains": 9}, "exceeds antennas"),
        ({"solver": "best"}, "Choose one of"),
        ({"budget_ms": 0}, "a time above 0"),
        ({"seed": 0.5}, "a whole number"),
        ({"config": "nowhere.toml"}, "there is no config"),
    ],
)
def test_solve_explains_a_mistake(changes, cause):
    with pytest.raises(risctl.InputError, match=cause):
        risctl.solve(**{**random_csi(), "bits": 1, "power_dbm": 0, "noise_dbm": 0, **changes})
