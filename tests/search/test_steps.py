"""The surface's and the belief's steps, against plain NumPy."""

import numpy as np
import pytest

from controller.model import ideal_states
from controller.search.belief import Belief
from controller.search.few_groups import _every_amplitude
from controller.search.power_model import PowerModel
from controller.search.surface import Surface
from sim.channel import gaussian

SURFACE = Surface(12, (3, 4), ideal_states(2))


def waves(surface):
    """(waves, groups) each plane wave of unit power."""
    places = np.indices(surface.shape).reshape(2, -1)
    cycles = np.indices(surface.wave_shape).reshape(2, -1).T / surface.wave_shape
    return np.exp(-2j * np.pi * cycles @ places) / np.sqrt(surface.groups)


@pytest.mark.parametrize(("groups", "shape"), [(12, (3, 4)), (7, None), (5, (5, 1)), (1, None)])
def test_responses_and_paths_are_sums_over_plane_waves(groups, shape):
    surface, rng = Surface(groups, shape, ideal_states(1)), np.random.default_rng(0)
    weights, amplitudes = gaussian(rng, (2, groups)), gaussian(rng, (2, *surface.wave_shape))
    np.testing.assert_allclose(surface.responses(weights).reshape(2, -1), weights @ waves(surface).T)
    np.testing.assert_allclose(surface.paths(amplitudes), amplitudes.reshape(2, -1) @ waves(surface))


@pytest.mark.parametrize("states", [ideal_states(1), ideal_states(3), np.array([0, 0.7j])])
def test_align_turns_each_path_furthest(states):
    paths = gaussian(np.random.default_rng(0), (3, 10))
    expected = (paths[..., None] * states).real.argmax(axis=-1)
    np.testing.assert_array_equal(Surface(10, None, states).align(paths), expected)


def test_every_amplitude_is_in_counting_order():
    model = PowerModel(ideal_states(2), gaussian(np.random.default_rng(0), (4, 2)))
    patterns = np.arange(64)[:, None] // 4 ** np.arange(3) % 4
    np.testing.assert_allclose(_every_amplitude(model), model.amplitude(patterns))


def fitted(readings, phase, passes):
    rng = np.random.default_rng(1)
    patterns, truth = rng.integers(4, size=(readings, 12)), gaussian(rng, (13,)) / np.sqrt(13)
    rows = np.c_[np.ones(readings), SURFACE.weights[patterns]]
    sums, belief = rows @ truth, Belief(SURFACE, rng)
    belief.fit(patterns, np.abs(sums), np.angle(sums) if phase else None, passes)
    return belief, rows, truth


@pytest.mark.parametrize("phase", [False, True])
def test_the_mean_and_the_draws_are_those_of_the_gaussian_posterior(phase):
    belief, rows, _ = fitted(8, phase, passes=2)
    spectrum, direct_power, _ = belief._fitted_powers
    prior = np.zeros((13, 13), complex)
    prior[0, 0], prior[1:, 1:] = direct_power, waves(SURFACE).T * spectrum.ravel() @ waves(SURFACE).conj()
    prior = np.block([[prior.real, -prior.imag], [prior.imag, prior.real]]) / 2
    turned = belief._directions.conj()[:, None] * rows[belief._of]
    seen = np.c_[turned.real, -turned.imag]
    gain = prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + np.diag(belief._doubts))

    mean = np.r_[belief.mean.direct, belief.mean.groups]
    np.testing.assert_allclose(np.r_[mean.real, mean.imag], gain[:, :8] @ belief._targets, atol=1e-3)
    draws = np.column_stack(belief.draws(4000, np.random.default_rng(2)))
    variances = np.c_[draws.real, draws.imag].var(axis=0)
    np.testing.assert_allclose(variances, np.diag(prior - gain @ seen @ prior), rtol=0.1)


def test_amplitudes_alone_give_the_paths_but_for_a_common_phase():
    belief, _, truth = fitted(120, phase=False, passes=20)
    mean = np.r_[belief.mean.direct, belief.mean.groups]
    assert np.linalg.norm(mean * np.exp(1j * np.angle(np.vdot(mean, truth))) - truth) < 0.05
