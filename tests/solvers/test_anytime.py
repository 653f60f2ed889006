import itertools
import math

import numba
import numpy as np
import pytest
from scipy.linalg import block_diag

from benchmarks.yardstick import paper_system
from controller.config.simulation import SimTable
from controller.model import User, check_channel, ideal_states, sum_rate
from controller.solvers import solve
from controller.solvers.anytime.annealing import anneal
from controller.solvers.anytime.gradient import factor, gradients, make_scratch
from controller.solvers.problem import normalise
from sim.channel import FadingChannel
from tests.loop.rig import rig
from tests.solvers.cases import FORMS, assert_valid, full_channel, make, nats, random_start, selections
from tests.support import random_csi

SINGLE_ANTENNA_USERS = (User(1, 1, 1.0),) * 3


@pytest.mark.parametrize(
    "form",
    [
        "paper",
        "direct path",
        "full-rank cascade",
        "wideband",
        "wideband cascade",
        "state table",
        "banks",
        "-40 dB",
    ],
)
def test_it_finds_the_exhaustive_optimum(form):
    for seed in range(3):
        system, channel = make(seed, **FORMS[form] | {"users": SINGLE_ANTENNA_USERS, "elements": 4})
        full_power = [np.ones((1, 1))] * 3
        patterns = itertools.product(range(len(system.states)), repeat=4)
        best = max(
            sum_rate(system, channel, codes, list(antennas), full_power)
            for codes, antennas in itertools.product(patterns, selections(system))
        )
        assert solve(system, channel, "anytime").sum_rate == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_it_is_no_worse_than_the_papers_methods(form):
    rates = []
    for seed in range(4):
        system, channel = make(seed, **FORMS[form] | {"elements": 20})
        rates.append([solve(system, channel, name).sum_rate for name in ("anytime", "ao", "so")])
    ours, *theirs = np.mean(rates, axis=0)
    assert ours >= max(theirs)


@pytest.mark.parametrize("shape", [{}, {"form": "cascade"}, {"subcarriers": (2,)}, {"antennas": 21}])
def test_a_cold_cooling_ends_where_numpy_finds_no_better_element(shape):
    """With no heat, the single-precision updates must lead to a local optimum of the exact rate."""
    system, channel = make(elements=19, direct=True, **shape)
    problem, codes, antennas, precoders = random_start(system, channel)
    anneal(problem, codes, antennas, precoders, False, 0.0, 0, 100, math.inf)

    def exact(trial):
        return nats(full_channel(problem, trial)[:, antennas] @ precoders)

    for m, code in itertools.product(range(19), range(4)):
        assert exact(np.r_[codes[:m], code, codes[m + 1 :]]) <= exact(codes) + 1e-4


@numba.njit
def rate_and_gradients(rows, precoder, users, streams, noise, in_rows, in_precoder):
    scratch = make_scratch(len(rows), len(precoder), precoder.shape[1])
    rate = factor(rows, precoder, users, streams, noise, scratch)
    gradients(rows, users, streams, scratch, in_rows, in_precoder)
    return rate


def test_the_gradients_in_lanes_are_numpys():
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    for chains, sizes in [(1, [(1, 1)]), (6, [(3, 3)] * 4), (5, [(2, 1)] * 9), (19, [(5, 4)] * 9)]:
        precoder, offsets = block_diag(*(draw(*size) for size in sizes)), np.cumsum([(0, 0), *sizes], axis=0)
        rows = draw(chains, len(precoder))
        in_rows, in_precoder = np.zeros_like(rows), np.zeros_like(precoder)
        rate = rate_and_gradients(rows, precoder, *offsets.T.copy(), 2.0, in_rows, in_precoder)
        heard = rows @ precoder
        covariance = 2 * np.eye(chains) + heard @ heard.conj().T
        solved = np.linalg.solve(covariance, heard)
        assert rate == pytest.approx(np.linalg.slogdet(covariance)[1], rel=1e-6)
        np.testing.assert_allclose(in_rows, solved @ precoder.conj().T, atol=1e-5)
        np.testing.assert_allclose(in_precoder, (rows.conj().T @ solved) * (precoder != 0), atol=1e-5)


@pytest.mark.parametrize("budget_s", [0, 2e-4, 1e-3])
@pytest.mark.parametrize("form", FORMS)
def test_it_never_does_worse_than_leaving_the_boards_alone(form, budget_s):
    system, channel = make(**FORMS[form])
    held = solve(system, channel, "anytime")
    rng = np.random.default_rng(1)
    aged = check_channel(
        system, {n: a * (1 + 0.02 * rng.normal(size=a.shape)) for n, a in channel.arrays().items()}
    )
    design = solve(system, aged, "anytime", budget_s=budget_s, current=held)
    assert_valid(system, aged, design)
    assert design.sum_rate >= sum_rate(system, aged, held.codes, held.antennas, held.precoders) * (1 - 1e-11)


def test_it_keeps_improving_on_a_still_channel():
    system, channel = make(antennas=16, chains=5, elements=400, states=ideal_states(1))
    design, rates = None, []
    for frames_before in range(8):
        design = solve(system, channel, "anytime", current=design, frames_before=frames_before)
        rates.append(design.sum_rate)
    assert np.diff(rates).min() > -1e-9 and rates[-1] > rates[0] + 0.01


def test_the_loop_hands_it_the_design_on_the_boards(monkeypatch):
    calls = []
    with rig(loop={"solver": "anytime"}) as lab:
        monkeypatch.setattr("controller.solvers.solve", lambda *a, **k: calls.append(k) or solve(*a, **k))
        first, second = (lab.serve(lab.frame(seq, random_csi())) for seq in range(2))
    assert calls[0]["current"] is None and calls[1]["current"].codes.tolist() == first["codes"]
    assert second["sum_rate"] >= first["sum_rate"] * (1 - 1e-11)


def test_the_search_leaves_the_problem_alone():
    system, channel = make(direct=True)
    problem, *design = random_start(system, channel)
    anneal(problem, *design, True, 0.5, 0, 10, math.inf)
    np.testing.assert_equal(tuple(problem), tuple(normalise(system, channel)))


def test_weak_modes_under_a_strong_line_of_sight_are_not_neglected():
    system, rates = paper_system(32, 2), []
    for seed in range(4):
        fading = FadingChannel(system, SimTable(seed=seed, channel="rician", rician_k_db=30, path_loss_db=70))
        channel = fading.at(0)
        restarts = max(solve(system, channel, "ao", seed=start).sum_rate for start in range(5))
        rates.append((solve(system, channel, "anytime").sum_rate, restarts))
    ours, theirs = np.mean(rates, axis=0)
    assert ours >= theirs
