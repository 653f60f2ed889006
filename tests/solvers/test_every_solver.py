"""What every solver owes: a valid design for the whole model, for degenerate input and on any budget."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.model import User, check_channel, ideal_states
from controller.solvers import SOLVERS, solve
from tests.solvers.cases import DEGENERATE, FORMS, LOSSY, assert_valid, make

CASES = FORMS | DEGENERATE
OPTIMISERS = [name for name in SOLVERS if name != "random"]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


@every_solver
@pytest.mark.parametrize("name", CASES)
def test_the_design_is_valid_on_any_budget(solver, name):
    system, channel = make(**CASES[name])
    held = solve(*make(1, **CASES[name]), "random")
    for budget_s in (None, 0, 1e-4, 1e-3):
        for current in (None, held):
            assert_valid(system, channel, solve(system, channel, solver, budget_s=budget_s, current=current))


@st.composite
def corners(draw):
    """The forms and the degenerate sizes, mixed."""
    antennas = draw(st.integers(1, 6))
    chains = draw(st.sampled_from([1, (antennas + 1) // 2, antennas]))
    sizes = draw(st.lists(st.sampled_from([(1, 1), (2, 1), (3, 2), (3, 3)]), min_size=1, max_size=3))
    others = st.sets(st.integers(0, antennas - 1))
    return {
        "antennas": antennas,
        "chains": chains,
        "elements": draw(st.sampled_from([1, 2, 9])),
        "users": tuple(User(*size, 2.0**k) for k, size in enumerate(sizes)),
        "form": draw(st.sampled_from(["hops", "cascade", "line of sight"])),
        "direct": draw(st.booleans()),
        "subcarriers": draw(st.sampled_from([(), (1,), (3,)])),
        "snr_db": draw(st.sampled_from([-np.inf, -40, 0, 40, 80])),
        "states": draw(st.sampled_from([ideal_states(1), ideal_states(3), LOSSY, np.array([0j, 1])])),
        "banks": draw(st.sampled_from([None, tuple(tuple(draw(others) | {t}) for t in range(chains))])),
    }


@every_solver
@settings(max_examples=40)
@given(options=corners())
def test_the_design_is_valid_where_corners_meet(solver, options):
    system, channel = make(**options)
    assert_valid(system, channel, solve(system, channel, solver))


@pytest.mark.parametrize("solver", OPTIMISERS)
@pytest.mark.parametrize("name", FORMS)
def test_every_form_is_optimised_and_not_merely_accepted(solver, name):
    frames = [make(seed, **FORMS[name]) for seed in range(3)]
    chance = [[solve(*frame, "random", seed=seed).sum_rate for frame in frames] for seed in range(20)]
    assert np.mean([solve(*frame, solver).sum_rate for frame in frames]) > np.mean(chance, axis=1).max()


@every_solver
@pytest.mark.parametrize("split", [1e-200, 1e200, np.logspace(-150, 150, 7)], ids=["H", "G", "by element"])
def test_any_split_of_scale_gives_the_same_design(solver, split):
    system, channel = make()
    skewed = check_channel(system, {"G": channel.G[0] * split, "H": (channel.H[0].T / split).T})
    expected, found = solve(system, channel, solver), solve(system, skewed, solver)
    assert_valid(system, skewed, found)
    assert found.codes.tolist() == expected.codes.tolist()
    assert found.sum_rate == pytest.approx(expected.sum_rate, rel=1e-9)


@every_solver
def test_a_seed_fixes_the_design(solver):
    system, channel = make(elements=100)
    first, again, other = (solve(system, channel, solver, seed=seed) for seed in (2**70, 2**70, -1))
    assert (first.codes.tolist(), first.sum_rate) == (again.codes.tolist(), again.sum_rate)
    assert first.codes.tolist() != other.codes.tolist()


@pytest.mark.parametrize("solver", OPTIMISERS)
def test_a_spent_budget_stops_the_search(solver):
    frame = make(elements=100)
    assert solve(*frame, solver, budget_s=0).sum_rate < solve(*frame, solver).sum_rate


def test_an_unknown_solver_is_refused_with_the_choices():
    with pytest.raises(ValueError, match=rf"no solver 'best'\. Choose one of {', '.join(SOLVERS)}"):
        solve(*make(), "best")
