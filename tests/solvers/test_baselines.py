"""`ao` and `random`, and the references that the benchmarks set beside the solvers."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from benchmarks import optimum, yardstick
from controller.model import User, check_channel, even_precoders, ideal_states, sum_rate
from controller.solvers import ao, solve
from tests.solvers.cases import (
    FORMS,
    OVERLAPPING,
    full_channel,
    gaussian,
    make,
    nats,
    random_start,
    selections,
)

# Mean rates of separate NumPy prototypes. The random start moves them by a few tenths.
PROTOTYPES = {
    "paper Q=4": {"ao": 39.43, "random": 29.04},
    "paper Q=1": {"ao": 36.01, "random": 28.90},
    "panel Q=1": {"ao": 63.57, "random": 47.42},
}
every_yardstick = pytest.mark.parametrize("case", yardstick.cases(), ids=lambda case: case.name)


def mean_rate(case, solver):
    channels = [check_channel(case.system, frame) for frame in case.frames] * 5
    return np.mean([solve(case.system, c, solver, seed=seed).sum_rate for seed, c in enumerate(channels)])


@every_yardstick
def test_ao_is_no_weaker_than_its_prototype(case):
    assert mean_rate(case, "ao") > PROTOTYPES[case.name]["ao"] - 0.2


@every_yardstick
def test_random_matches_its_prototype(case):
    assert mean_rate(case, "random") == pytest.approx(PROTOTYPES[case.name]["random"], abs=0.7)


@pytest.mark.parametrize("name", FORMS)
def test_ao_never_loses_and_ends_where_no_element_gains(name):
    problem, codes, antennas, precoders = random_start(*make(**FORMS[name]))
    rates = ao.alternate(problem, codes, antennas, precoders, math.inf)
    assert all(after >= before * (1 - 1e-9) for before, after in itertools.pairwise(rates))
    assert rates[-1] == pytest.approx(nats(full_channel(problem, codes)[:, antennas] @ precoders), rel=1e-9)
    for m, code in itertools.product(range(len(codes)), range(len(problem.states))):
        trial = np.where(np.arange(len(codes)) == m, code, codes)
        assert nats(full_channel(problem, trial)[:, antennas] @ precoders) <= rates[-1] * (1 + 1e-5)


def test_ao_traces_its_rate_and_starts_no_round_without_time():
    design = solve(*make(), "ao")
    assert design.trace["rate"][-1] == pytest.approx(design.sum_rate)
    assert len(solve(*make(), "ao", budget_s=0).trace["rate"]) == 0


def test_random_ignores_the_channel_and_spreads_power_evenly():
    system, channel = make(0)
    design, other = solve(system, channel, "random"), solve(*make(1), "random")
    assert (design.codes.tolist(), design.antennas.tolist()) == (
        other.codes.tolist(),
        other.antennas.tolist(),
    )
    for found, even in zip(design.precoders, even_precoders(system), strict=True):
        np.testing.assert_allclose(found, even)


@pytest.mark.parametrize("banks", [None, OVERLAPPING])
def test_random_covers_every_design_from_turn_to_turn(banks):
    system, channel = make(banks=banks)
    designs = [solve(system, channel, "random", frames_before=n) for n in range(1000)]
    picks = Counter(frozenset(design.antennas) for design in designs)
    assert picks.keys() == selections(system)
    assert max(picks.values()) < 2 * len(designs) / len(picks)
    codes = np.concatenate([design.codes for design in designs])
    np.testing.assert_allclose(np.bincount(codes) / len(codes), 1 / 4, atol=0.02)


def test_the_exhaustive_search_equals_a_plain_one():
    system, channel = make(elements=4, states=ideal_states(1), users=(User(1, 1, 2.0),) * 4, direct=True)
    designs = itertools.product(itertools.product(range(2), repeat=4), selections(system))
    best = max(
        sum_rate(system, channel, codes, list(pick), even_precoders(system)) for codes, pick in designs
    )
    assert optimum.exhaustive_rate(system, channel) == pytest.approx(best, rel=1e-12)


def test_the_exhaustive_search_finds_the_known_optima(public_data):
    channels = optimum.read_channels(public_data / "ken0225")[:5]
    found = [optimum.exhaustive_rate(optimum.SYSTEM, channel) for channel in channels]
    assert found == pytest.approx(optimum.FIRST_OPTIMA, abs=1e-4)


def test_the_pymanopt_peer_gets_the_true_gradient():
    pytest.importorskip("pymanopt")
    from benchmarks.pymanopt_pipeline import phase_problem

    rng = np.random.default_rng(0)
    problem = phase_problem(gaussian(rng, 3, 7), gaussian(rng, 7, 4))
    point, step = gaussian(rng, 7), 1e-6 * gaussian(rng, 7)
    slope = (problem.cost(point + step) - problem.cost(point - step)) / 2
    assert np.vdot(problem.euclidean_gradient(point), step).real == pytest.approx(slope, rel=1e-6)
