"""Frames so large that `anytime` searches on only some of their subcarriers."""

from dataclasses import replace

import numba
import numpy as np
import pytest

from controller.grouping import Groups
from controller.model import User, check_channel, ideal_states, sum_rate
from controller.solvers import SOLVERS, solve, warm_up
from controller.solvers.anytime import wideband
from controller.solvers.anytime.lanes import WIDTH, lane
from controller.solvers.anytime.stepping import drift
from controller.solvers.anytime.surface import find_slopes, make_surface
from controller.solvers.designer import Designer
from controller.solvers.numba_internals import before_each_compile
from controller.solvers.options import PddOptions
from controller.solvers.problem import normalise
from controller.solvers.subcarriers import measure_band
from controller.solvers.waterfilling import water_fill
from tests.solvers.cases import LOSSY, OVERLAPPING, assert_valid, full_channel, gaussian, make, nats

SUBCARRIERS, ELEMENTS = 64, 24
GUARDS = np.r_[:6, 32, 59:64]


def ofdm(seed=0, *, taps=3, change=lambda array: array, **options):
    """A system, and a frame whose arrays have that many taps. `change` alters each array but G."""
    system, drawn = make(seed, subcarriers=(taps,), **{"elements": ELEMENTS} | options)
    arrays = {n: np.fft.fft(a, SUBCARRIERS, axis=0) / np.sqrt(taps) for n, a in drawn.arrays().items()}
    return system, check_channel(system, {n: a if n == "G" else change(a) for n, a in arrays.items()})


def without_guards(array):
    array[GUARDS] = 0
    return array


def on(system, channel, subcarriers):
    return system, check_channel(system, {n: a[subcarriers] for n, a in channel.arrays().items()})


FRAMES = {
    "hops": ofdm,
    "direct path": lambda: ofdm(direct=True),
    "cascade": lambda: ofdm(form="cascade", direct=True, states=LOSSY),
    "banks": lambda: ofdm(banks=OVERLAPPING),
    "flat": lambda: ofdm(taps=1),
    "independent": lambda: ofdm(taps=SUBCARRIERS),
    "guard bands": lambda: ofdm(change=without_guards),
    "gapped": lambda: on(*ofdm(elements=40), np.r_[:15, 25:30, 44:64]),
    "unordered": lambda: on(*ofdm(), np.random.default_rng(0).permutation(SUBCARRIERS)),
    "80 dB": lambda: ofdm(snr_db=80),
    "-40 dB": lambda: ofdm(snr_db=-40),
}
DEGENERATE = {
    "zero": lambda: ofdm(snr_db=-np.inf),
    "one live subcarrier": lambda: ofdm(change=lambda a: a * (np.arange(SUBCARRIERS) == 5)[:, None, None]),
    "one antenna": lambda: ofdm(antennas=1, chains=1, users=(User(1, 1, 1.0),), elements=200),
}


@pytest.mark.parametrize("name", FRAMES | DEGENERATE)
def test_the_score_and_the_precoders_hold_on_every_subcarrier(name):
    system, channel = (FRAMES | DEGENERATE)[name]()
    assert wideband.suits(channel)
    held = solve(system, channel, "random")
    for budget_s in (0, 0.002, 0.01):
        for current in (None, held):
            assert_valid(
                system, channel, solve(system, channel, "anytime", budget_s=budget_s, current=current)
            )


@pytest.mark.parametrize("name", ["direct path", "independent", "guard bands", "gapped", "unordered"])
def test_it_finds_what_a_search_of_all_subcarriers_finds(name, monkeypatch):
    frame = FRAMES[name]()
    chance, found = (
        np.mean([solve(*frame, "random", seed=s).sum_rate for s in range(8)]),
        solve(*frame, "anytime"),
    )
    monkeypatch.setattr(wideband, "suits", lambda channel: False)
    assert found.sum_rate - chance >= 0.97 * (solve(*frame, "anytime").sum_rate - chance)


def test_subcarriers_that_were_not_searched_get_their_own_best_precoders():
    system, channel = ofdm(direct=True)
    design, problem = solve(system, channel, "anytime"), normalise(system, channel)
    assert len(design.trace["subcarriers"]) <= SUBCARRIERS // 2
    rows, best = full_channel(problem, design.codes).take(design.antennas, axis=1), problem.even_precoders()
    water_fill(rows, best, problem.user_offsets, problem.stream_offsets, 100, np.inf)
    for row, ours, theirs in zip(rows, problem.joined(design.precoders), best, strict=True):
        assert nats(row @ ours) >= 0.99 * nats(row @ theirs)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_is_right_with_groups_and_a_kept_selection(solver):
    system, channel = ofdm(direct=True)
    groups = Groups(ELEMENTS, (4, 6), (2, 2))
    designer = Designer(system, groups, solver, 0, PddOptions())
    first = designer.design(channel)
    kept = tuple((first.antennas + 1) % system.antennas)
    for design in (
        first,
        designer.design(channel, 0.0, first),
        last := designer.design(channel, 0.0, first, kept),
    ):
        assert_valid(system, channel, design)
        assert np.array_equal(design.codes, groups.widen(groups.narrow(design)).codes)
    assert tuple(last.antennas) == kept


def test_it_never_does_worse_than_leaving_the_boards_alone():
    system, channel = ofdm()
    held = solve(system, channel, "anytime")
    rng = np.random.default_rng(1)
    aged = replace(channel, G=channel.G + 0.02 * gaussian(rng, *channel.G.shape))
    design = solve(system, aged, "anytime", budget_s=0, current=held)
    assert_valid(system, aged, design)
    assert design.sum_rate >= sum_rate(system, aged, held.codes, held.antennas, held.precoders) * (1 - 1e-11)


def test_the_design_on_the_boards_may_be_for_other_subcarriers():
    system, channel = ofdm()
    for other in (0, slice(5)):
        held = solve(*on(system, channel, other), "so")
        assert_valid(system, channel, solve(system, channel, "anytime", budget_s=0.002, current=held))


def test_any_split_of_scale_gives_the_same_design():
    system, channel = ofdm()
    split = np.logspace(-150, 150, ELEMENTS)
    skewed = check_channel(system, {"G": channel.G * split, "H": channel.H / split[:, None]})
    expected, found = solve(system, channel, "anytime"), solve(system, skewed, "anytime")
    assert found.sum_rate == pytest.approx(expected.sum_rate, rel=1e-9)


def test_a_large_frame_compiles_nothing_after_the_warm_up():
    warm_up(None, "anytime", lambda: None)
    with before_each_compile(lambda _: pytest.fail("it compiled")):
        for name in ("direct path", "cascade", "independent"):
            frame = FRAMES[name]()
            solve(*frame, "anytime", budget_s=0.01, current=solve(*frame, "anytime", budget_s=0))


def test_the_subcarriers_needed_follow_the_delay_spread():
    flat, short, long, independent = (measure_band(ofdm(taps=taps)[1]).needed for taps in (1, 3, 8, 64))
    assert flat == 1 and 3 <= short <= 8 < long <= 24 and independent >= 56


def test_a_timing_offset_is_no_delay_spread_and_guard_bands_are_not_searched():
    turns = np.exp(0.9j * np.arange(SUBCARRIERS))[:, None, None]
    assert measure_band(ofdm(change=lambda a: a * turns)[1]).needed == measure_band(ofdm()[1]).needed
    assert set(measure_band(ofdm(change=without_guards)[1]).live) == set(range(SUBCARRIERS)) - set(GUARDS)


@numba.njit
def unpacked(blocks, size):
    values = np.empty(size, np.complex128)
    for m in range(size):
        values[m] = lane(blocks[m // WIDTH], m % WIDTH)
    return values


@numba.njit
def drifted(problem, antennas, weights, size, progress):
    """The phases before each of two steps, the slopes, and the phases and codes after the second."""
    surface = make_surface(problem, 0)
    first = unpacked(surface.phases, size)
    find_slopes(surface, antennas, weights)
    slopes = unpacked(surface.work[0], size)
    drift(surface, progress)
    second = unpacked(surface.phases, size)
    find_slopes(surface, antennas, weights)
    drift(surface, progress)
    return first, second, slopes, unpacked(surface.phases, size), unpacked(surface.codes, size)


@pytest.mark.parametrize("form", ["hops", "cascade"])
@pytest.mark.parametrize("states", [ideal_states(1), LOSSY], ids=["one bit", "lossy"])
def test_the_slopes_and_the_drift_in_lanes_are_numpys(form, states):
    size, antennas, progress = 21, np.array([4, 0, 3]), 0.3
    problem = normalise(*make(form=form, subcarriers=(3,), elements=size, states=states))
    weights = gaussian(np.random.default_rng(1), 3, 3, 6)
    first, second, slopes, third, codes = drifted(problem, antennas, weights, size, progress)

    cascade = problem.cascade if form == "cascade" else problem.g[..., None] * problem.h[:, :, None]
    expected = np.einsum("stu,smtu->m", weights.conj(), cascade[:, :, antennas])
    np.testing.assert_allclose(
        slopes / np.linalg.norm(slopes), expected / np.linalg.norm(expected), atol=1e-5
    )

    centre = states.mean()
    radius = np.abs(states - centre).max()
    position = speed = np.zeros(size)
    for before, after in ((first, second), (second, third)):
        phases, forces = (before - centre) / radius, expected.conj()
        if len(states) == 2:
            forces = forces.real
        forces = forces - phases * np.vdot(phases, forces).real / np.vdot(phases, phases).real
        forces *= np.sqrt(2 * WIDTH) / np.linalg.norm(forces)
        free = position + 0.7 * speed + 0.9 * (forces + phases * (-0.8 + 2.8 * progress))
        moved = free / np.maximum(np.abs(free), 1)
        position, speed = moved, moved - position
        nearest = (states.conj() * position[:, None]).real.argmax(axis=1)
        blurred = centre + radius * position
        np.testing.assert_allclose(after, blurred + (states[nearest] - blurred) * progress**2, atol=1e-4)
    assert codes.real.tolist() == nearest.tolist()
