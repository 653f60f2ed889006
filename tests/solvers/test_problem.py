from dataclasses import replace

import numpy as np
import pytest

from controller.model import check_channel
from controller.solvers import SOLVERS, solve
from controller.solvers.problem import normalise
from tests.solvers.cases import DEGENERATE, FORMS, assert_valid, make, random_start


@pytest.mark.parametrize("options", (FORMS | DEGENERATE).values(), ids=FORMS | DEGENERATE)
@pytest.mark.parametrize("overshoot", [1.0, 1.5])
def test_finish_gives_the_models_rate_within_the_power_limit(options, overshoot):
    system, channel = make(**options)
    problem, codes, antennas, precoders = random_start(system, channel)
    design = problem.finish(codes, antennas, precoders * overshoot)
    assert_valid(system, channel, design)
    for user, precoder in zip(system.users, design.precoders, strict=True):
        np.testing.assert_allclose(np.sum(np.abs(precoder) ** 2, axis=(-2, -1)), user.power_mw)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_rank_one_cascade_takes_the_fast_path_and_is_scored_as_given(dtype):
    system, hops = make(snr_db=80)
    cascade = np.einsum("nm,mu->mnu", hops.G[0], hops.H[0]).astype(dtype)
    cascade[2] = 0
    channel = check_channel(system, {"C": cascade})
    problem = normalise(system, channel)
    assert problem.cascade.size == 0
    product = np.einsum("smn,smu->smnu", problem.g, problem.h)
    np.testing.assert_allclose(product, problem.given_cascade, rtol=1e-5)
    for solver in SOLVERS:
        assert_valid(system, channel, solve(system, channel, solver))


def test_one_noisy_element_keeps_the_general_path():
    system, hops = make()
    cascade = np.einsum("nm,mu->mnu", hops.G[0], hops.H[0])
    cascade[-1, 0, 0] *= 1.001
    assert normalise(system, check_channel(system, {"C": cascade})).g.size == 0


def test_banks_that_cannot_serve_every_chain_are_refused():
    system, channel = make()
    with pytest.raises(ValueError, match="only 2 of the 3 chains"):
        solve(replace(system, banks=((0, 1), (0,), (1,))), channel, "so")
