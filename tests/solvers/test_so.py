import itertools
import math

import numpy as np
import pytest

from benchmarks import numpy_so, yardstick
from benchmarks.so import TARGET_RATES
from controller.model import User, check_channel, ideal_states
from controller.solvers import so, solve
from controller.solvers.ascent import ascend
from controller.solvers.problem import normalise
from tests.solvers.cases import (
    DEGENERATE,
    FORMS,
    assert_valid,
    full_channel,
    make,
    nats,
    random_start,
    selections,
)

every_case = pytest.mark.parametrize("options", (FORMS | DEGENERATE).values(), ids=FORMS | DEGENERATE)


@pytest.mark.parametrize("case", yardstick.cases(first_seed=0), ids=lambda case: case.name)
def test_so_matches_plain_numpy_and_reaches_its_target(case):
    rates = []
    for frame in case.frames:
        rates.append(solve(case.system, check_channel(case.system, frame), "so").sum_rate)
    assert np.mean(rates) >= TARGET_RATES[case.name]
    problem = normalise(case.system, check_channel(case.system, case.frames[0]))
    codes = np.random.default_rng(0).integers(len(problem.states), size=problem.elements)
    antennas, precoders = np.empty(6, np.int64), problem.even_precoders()
    so.optimise(problem, codes, antennas, precoders, math.inf)
    expected = numpy_so.solve(case.system, case.frames[0], seed=0)
    assert (codes.tolist(), antennas.tolist()) == (expected.codes.tolist(), expected.antennas.tolist())
    assert problem.finish(codes, antennas, precoders).sum_rate == pytest.approx(expected.sum_rate, abs=1e-3)


def test_the_yardstick_equals_its_files(public_data):
    for name, case in zip(("paper", "paper", "panel"), yardstick.cases(), strict=True):
        with np.load(public_data / "yardstick" / f"{name}.npz") as stored:
            for array in "GH":
                assert np.array_equal(stored[array], [frame[array] for frame in case.frames])


@every_case
def test_the_ascent_never_loses_and_ends_where_no_single_move_gains(options):
    system, channel = make(**options)
    problem, codes, antennas, precoders = random_start(system, channel)
    before = nats(full_channel(problem, codes)[:, antennas] @ precoders)
    after = ascend(problem, codes, antennas, precoders, math.inf)
    design = problem.finish(codes, antennas, precoders)
    assert_valid(system, channel, design)
    assert after >= before * (1 - 1e-12)
    assert after == pytest.approx(design.sum_rate * math.log(2), rel=1e-9)
    ceiling = after * (1 + 1e-5) + 1e-10
    for m, code in itertools.product(range(len(codes)), range(len(problem.states))):
        trial = np.where(np.arange(len(codes)) == m, code, codes)
        assert nats(full_channel(problem, trial)[:, antennas] @ precoders) <= ceiling
    for trial in selections(system):
        if len(trial - set(antennas)) == 1:
            assert nats(full_channel(problem, codes)[:, list(trial)] @ precoders) <= ceiling


def test_an_ascent_with_no_time_leaves_the_design_alone():
    problem, *design = random_start(*make())
    kept = [part.copy() for part in design]
    assert ascend(problem, *design, 0.0) == -math.inf
    assert all(map(np.array_equal, design, kept))


@pytest.mark.parametrize("form", ["paper", "direct path", "wideband cascade", "banks"])
def test_ascents_from_many_starts_find_the_exhaustive_optimum(form):
    # Single-antenna users do best at full power, so the search need cover only codes and antennas.
    small = {"elements": 5, "states": ideal_states(1), "users": (User(1, 1, 1.0), User(1, 1, 2.0))}
    system, channel = make(**FORMS[form] | small)
    problem = normalise(system, channel)
    channels = [full_channel(problem, list(codes)) for codes in itertools.product(range(2), repeat=5)]
    optimum = max(nats(f[:, list(antennas)]) for f in channels for antennas in selections(system))
    found = [ascend(*random_start(system, channel, seed), math.inf) for seed in range(30)]
    assert max(found) == pytest.approx(optimum, rel=1e-9)
    assert solve(system, channel, "so").sum_rate * math.log(2) <= optimum * (1 + 1e-9)
