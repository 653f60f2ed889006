import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from controller.config.csi import SteeringTable
from controller.errors import InputError
from controller.estimation.sounding import Sounder
from controller.estimation.training import hadamard, switch_settings
from controller.files.patterns import read_codebook
from controller.grouping import Groups
from controller.model import System, User, check_channel, ideal_states
from controller.probes import answer
from controller.search.codebook import steered_codebook
from controller.search.power_model import fit
from tests.solvers.cases import FORMS, OVERLAPPING, gaussian, make


def test_patterns_are_orthogonal_and_few():
    for groups in [*range(1, 70), 256]:
        matrix = hadamard(groups + 1).astype(int)
        np.testing.assert_array_equal(matrix.T @ matrix, len(matrix) * np.eye(len(matrix)))
        assert groups < len(matrix) <= 2 * (groups + 1) - 2  # with the repeat and the check


@pytest.mark.parametrize(
    ("banks", "held", "settings", "moves"),
    [
        (None, (5, 0, 2), 2, 3),
        (None, (-1, -1, -1), 2, 6),
        (((0, 1, 2), (3, 4), (5,)), (1, 4, 5), 3, 3),
        (OVERLAPPING, (0, 1, 4), 2, 2),
    ],
)
def test_settings_reach_every_antenna_with_the_fewest_moves(banks, held, settings, moves):
    found = switch_settings(make(banks=banks)[0], held)
    assert set(np.ravel(found)) == ({a for bank in banks for a in bank} if banks else set(range(6)))
    assert (len(found), np.count_nonzero(np.diff([held, *found], axis=0))) == (settings, moves)


def sound(sounder, measure, settings):
    return answer(sounder.sound(settings), measure)


def measurer(system, truth, turn_deg=0.0, noise=0.0, drift=None):
    count, rng = iter(range(10**6)), np.random.default_rng(0)

    def measure(pattern):
        (codes, antennas), probe = pattern, next(count)
        now = truth if drift is None else replace(truth, H=truth.H + probe * drift)
        seen = now.effective(system.states[list(codes)])[:, list(antennas)]
        seen = seen * np.exp(1j * np.radians(turn_deg) * probe) + noise * gaussian(rng, *seen.shape)
        return seen if truth.wideband else seen[0]

    return measure


@pytest.mark.parametrize("block", [None, (1, 3)])
@pytest.mark.parametrize("form", ["direct path", "full-rank cascade", "wideband", "state table", "banks"])
def test_a_clean_sounding_recovers_the_channel(form, block):
    system, truth = make(**FORMS[form])
    groups, settings = Groups(7, None, block), switch_settings(system, None)
    sounding = sound(Sounder(system, groups), measurer(system, truth), settings)
    estimate, reached = check_channel(system, sounding.arrays), np.unique(settings)
    states = system.states[list(groups.codes(np.arange(groups.count) % 4))]
    np.testing.assert_allclose(
        estimate.effective(states)[:, reached], truth.effective(states)[:, reached], atol=1e-15
    )
    assert not sounding.moved and sounding.fit_error < 1e-20


def test_the_fit_error_is_the_noise_and_noise_is_no_movement():
    system, truth = make(elements=16, direct=True)
    power = np.mean(np.abs(truth.G) ** 2) * np.mean(np.abs(truth.H) ** 2) * 17
    sounding = sound(
        Sounder(system, Groups(16)),
        measurer(system, truth, noise=0.1 * power**0.5),
        switch_settings(system, None),
    )
    assert 10 * np.log10(sounding.fit_error) == pytest.approx(-20, abs=1.5) and not sounding.moved


def test_a_moving_channel_is_noticed():
    system, truth = make(elements=16)
    drift = 0.01 * gaussian(np.random.default_rng(1), *truth.H.shape) * np.abs(truth.H).mean()
    assert sound(
        Sounder(system, Groups(16)), measurer(system, truth, drift=drift), switch_settings(system, None)
    ).moved


def test_references_take_out_a_phase_drift():
    system, truth = make(chains=6, direct=True)
    plain, referenced = (
        sound(Sounder(system, Groups(7), every), measurer(system, truth, turn_deg=25), [tuple(range(6))])
        for every in (None, 3)
    )
    assert plain.moved and not referenced.moved
    np.testing.assert_allclose(referenced.arrays["D"], truth.D[0], atol=1e-15)


@pytest.mark.parametrize("states", [[1, -1], [0, 1]])
def test_the_reference_reaches_a_receiver_that_a_uniform_surface_misses(states):
    system = System(1, 1, 16, (User(1, 1, 1.0),), 1.0, np.array(states, complex))
    paths = 1j ** np.arange(16)  # they add up to nothing
    truth = check_channel(system, {"C": paths[:, None, None]})
    sounding = sound(Sounder(system, Groups(16), 4), measurer(system, truth, turn_deg=10, noise=0.01), [(0,)])
    np.testing.assert_allclose(sounding.arrays["C"].ravel(), paths, atol=0.05)


def test_a_fit_needs_no_matrix_of_readings_by_readings():
    rng, readings = np.random.default_rng(0), 2000
    tracemalloc.start()
    try:
        fit(ideal_states(1), rng.integers(2, size=(readings, 4)), np.ones(readings), 1, rng, None)
        assert tracemalloc.get_traced_memory()[1] < 8 * readings**2
    finally:
        tracemalloc.stop()


def test_a_steered_codebook_has_a_beam_for_a_distant_receiver():
    geometry = SteeringTable(frequency_ghz=5.5, pitch_mm=(20, 13), source_deg=(30, 0))
    row, column = np.divmod(np.arange(64), 8)
    elements = np.c_[column * 0.020, -row * 0.013, np.zeros(64)]
    source, receiver = 100 * np.array([0.5, 0, 0.866]), 100 * np.array([-0.2, 0.5, 0.843])
    metres = np.linalg.norm(elements - source, axis=1) + np.linalg.norm(elements - receiver, axis=1)
    states = ideal_states(3)
    beams = steered_codebook(Groups(64, (8, 8)), states, geometry, 200)
    assert np.abs(states[beams] @ np.exp(-2j * np.pi * metres * 5.5e9 / 3e8)).max() > 0.9 * 64


def test_a_codebook_file_has_groups_or_elements(tmp_path):
    path, groups = tmp_path / "beams.csv", Groups(4, None, (1, 2))
    path.write_text("# beams\n0;1\n\n1, 0, 0, 1\n", encoding="utf-16")
    assert read_codebook(path, groups, 2).tolist() == [[0, 0, 1, 1], [1, 0, 0, 1]]
    path.write_text("0 1\n0 2\n")
    with pytest.raises(InputError, match="pattern 2"):
        read_codebook(path, groups, 2)


@pytest.mark.parametrize("array", [np.zeros(0), np.zeros((3, 0)), np.full((2, 4), 1j), np.array(["a"])])
def test_an_array_that_holds_no_codes_is_no_codebook(tmp_path, array):
    np.save(tmp_path / "beams.npy", array)
    with pytest.raises(InputError, match="Give one pattern of codes a row"):
        read_codebook(tmp_path / "beams.npy", Groups(4), 2)
