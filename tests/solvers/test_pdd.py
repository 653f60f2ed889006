"""PDD from a frame to a design."""

import itertools
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.io import loadmat

from benchmarks import numpy_pdd, yardstick
from controller.model import System, User, check_channel, ideal_states, sum_rate
from controller.solvers import pdd, solve
from controller.solvers.ascent import ascend
from controller.solvers.options import PddOptions
from controller.solvers.pdd import outer
from controller.solvers.problem import normalise
from controller.solvers.request import Request
from tests.solvers.cases import DEGENERATE, FORMS, LOSSY, OVERLAPPING, assert_valid, make, selections

CASES = FORMS | DEGENERATE | {"large": {"elements": 100}, "180 dB": {"snr_db": 180}}
ALONE = PddOptions(ascent=False)


def paper_frame(seed):
    system = yardstick.paper_system(32, 4)
    return system, check_channel(system, yardstick.frame(32, seed))


def assert_truthful(design):
    details, trace = design.details, design.trace
    assert json.loads(json.dumps(details, allow_nan=False)) == details
    assert details["converged"] is (details["violation"] < 1e-4)
    assert design.sum_rate >= details["rate_before_ascent"] >= trace["rate"].max(initial=0) * (1 - 1e-6)
    assert trace["violation"][-1:].tolist() in ([], [details["violation"]])


@pytest.mark.parametrize("name", CASES)
def test_default_schedule_converges_on_every_form(name):
    for seed in range(3):
        system, channel = make(seed, **CASES[name])
        design = solve(system, channel, "pdd", seed=seed)
        assert_valid(system, channel, design)
        assert_truthful(design)
        assert design.details["converged"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("options", "budget_s"),
    [(PddOptions(schedule="paper"), None), (PddOptions(), 0.0), (ALONE, 0.0), (PddOptions(), 0.001)],
)
def test_valid_design_without_convergence(name, options, budget_s):
    system, channel = make(**CASES[name])
    design = solve(system, channel, "pdd", pdd=options, budget_s=budget_s)
    assert_valid(system, channel, design)
    assert_truthful(design)


def test_ascent_is_reported_apart_and_a_seed_repeats():
    frame = paper_frame(0)
    both, again, other = (solve(*frame, "pdd", seed=seed) for seed in (5, 5, 6))
    alone = solve(*frame, "pdd", seed=5, pdd=ALONE)
    assert alone.sum_rate == alone.details["rate_before_ascent"] == both.details["rate_before_ascent"]
    assert alone.sum_rate < both.sum_rate == again.sum_rate
    assert both.codes.tolist() == again.codes.tolist() != other.codes.tolist()


@pytest.mark.parametrize("schedule", ["steady", "paper"])
def test_trace_follows_numpy(schedule):
    system, channel = paper_frame(1)
    options = PddOptions(schedule=schedule, max_rounds=4, inner_steps=5, inner_tolerance=0)
    ours = solve(system, channel, "pdd", pdd=options).trace
    peer = numpy_pdd.solve(normalise(system, channel), options, 0)
    assert ours["steps"].tolist() == [5] * 4
    for name in peer:
        np.testing.assert_allclose(ours[name], peer[name], rtol=1e-3)


@pytest.mark.parametrize(
    "form", [{}, {"banks": OVERLAPPING}, {"form": "cascade", "subcarriers": (2,)}, {"states": LOSSY[:2]}]
)
def test_near_exhaustive_search(form):
    # One antenna for each user makes full power optimal, so the search is over codes and antennas alone.
    form = {"states": ideal_states(1), "users": (User(1, 1, 1.0),) * 3, "elements": 5, "direct": True} | form
    shares = []
    for seed in range(6):
        system, channel = make(seed, **form)
        full_power = [np.ones((1, 1))] * 3
        designs = itertools.product(itertools.product(range(2), repeat=5), selections(system))
        best = max(sum_rate(system, channel, codes, list(pick), full_power) for codes, pick in designs)
        design = solve(system, channel, "pdd")
        shares.append((design.details["rate_before_ascent"] / best, design.sum_rate / best))
    assert np.max(shares) <= 1 + 1e-9
    assert np.all(np.mean(shares, axis=0) > (0.9, 0.95))


@pytest.mark.parametrize(("steps", "converges"), [(4, False), (250, True)])
def test_budget_shortens_the_schedule(monkeypatch, steps, converges):
    """On a clock that gains a millisecond with each inner step."""
    spent, descend = [0], outer.descend

    def counted(*arguments):
        *state, allowed, settled, last_start = arguments
        in_time = max(math.ceil(last_start * 1e3) - spent[0], 1)
        spent[0] += (taken := descend(*state, min(allowed, in_time), settled, np.inf))
        return taken

    problem = normalise(*paper_frame(2))
    assert outer.run_rounds(problem, ALONE, 0, np.inf).trace()["steps"].sum() > 2 * steps
    monkeypatch.setattr(outer, "descend", counted)
    monkeypatch.setattr(outer, "now", lambda: spent[0] * 1e-3)
    outcome = outer.run_rounds(problem, ALONE, 0, steps * 1e-3)
    assert 0 < spent[0] <= steps
    assert (outcome.violation < 1e-4) == converges


@pytest.mark.parametrize(("rounds_end", "least", "most"), [(0.5, 1.0, 1.0), (3.0, 3.0005, 3.1)])
def test_only_a_stall_lets_the_ascent_pass_the_deadline(monkeypatch, rounds_end, least, most):
    """With a budget of 1 s, on a clock that stands still but for the rounds."""
    clock, endings = [0.0], []

    def rounds(problem, options, seed, deadline):
        clock[0] = rounds_end
        return outer.run_rounds(problem, options, seed, 0.0)

    def ascend_in_full(*design_and_ending):
        endings.append(design_and_ending[-1])
        return ascend(*design_and_ending[:-1], math.inf)

    monkeypatch.setattr(pdd, "now", lambda: clock[0])
    monkeypatch.setattr(pdd, "run_rounds", rounds)
    monkeypatch.setattr(pdd, "ascend", ascend_in_full)
    design = pdd.run(normalise(*paper_frame(0)), Request(1.0, 0, None, PddOptions()))
    assert least <= endings[0] <= most
    assert design.sum_rate > design.details["rate_before_ascent"] + 5


def test_no_time_means_no_rounds_and_no_claim():
    design = solve(*paper_frame(0), "pdd", budget_s=0.0)
    assert len(design.trace["rate"]) == 0
    assert design.details["converged"] is False


def test_public_channels_come_near_their_optima(public_data):
    names = ("H_BI_ALL", "H_IU_ALL", "H_BU_ALL")
    G, H, D = (loadmat(public_data / "ken0225" / f"{name}.mat")[name] for name in names)
    system = System(6, 3, 16, (User(1, 1, 100.0),) * 4, 1e-9, ideal_states(1))
    frames = [{"G": G[..., i].T, "H": H[..., i].conj(), "D": D[..., i].conj()} for i in range(5)]
    rates = [solve(system, check_channel(system, frame), "pdd").sum_rate for frame in frames]
    assert np.mean(np.divide(rates, [11.0584, 12.1488, 11.9754, 12.7834, 11.8977])) > 0.93


@pytest.mark.parametrize("bad", [{"shrink": 1}, {"penalty": 0}, {"inner_steps": 0}, {"schedule": "fast"}])
def test_bad_options_are_refused(bad):
    with pytest.raises(ValidationError, match=next(iter(bad))):
        PddOptions(**bad)


def test_options_load_without_numba():
    code = "import sys, controller.solvers.options; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
