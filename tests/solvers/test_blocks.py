"""Each update is the optimum of its block."""

import math

import numpy as np
import pytest

from controller.solvers.elements import sweep_gain, sweep_rate
from controller.solvers.selection import assign, select_greedy, swap_antennas
from controller.solvers.waterfilling import water_fill
from tests.solvers.cases import FORMS, blocks, full_channel, make, nats, random_start, selections

every_form = pytest.mark.parametrize("options", FORMS.values(), ids=FORMS)
seeds = pytest.mark.parametrize("seed", range(3))


def plain_sweep(problem, codes, score):
    codes = codes.copy()
    for m in range(len(codes)):
        trials = np.tile(codes, (len(problem.states), 1))
        trials[:, m] = range(len(problem.states))
        codes = max(trials, key=lambda trial: score(full_channel(problem, trial)))
    return codes


@every_form
@seeds
def test_gain_sweep_gives_each_element_its_best_state(options, seed):
    problem, codes, _, _ = random_start(*make(seed, **options))
    channel = full_channel(problem, codes)
    weights = np.linspace(0.2, 1, channel.shape[2])
    expected = plain_sweep(problem, codes, lambda f: np.sum(weights * np.abs(f) ** 2))
    changes = np.sum(expected != codes)
    assert sweep_gain(problem, weights, codes, channel, math.inf) == changes
    assert codes.tolist() == expected.tolist()
    np.testing.assert_allclose(channel, full_channel(problem, codes))


@every_form
@seeds
def test_rate_sweep_gives_each_element_its_best_state(options, seed):
    problem, codes, antennas, precoders = random_start(*make(seed, **options))
    channel = full_channel(problem, codes)
    expected = plain_sweep(problem, codes, lambda f: nats(f[:, antennas] @ precoders))
    changes = np.sum(expected != codes)
    assert sweep_rate(problem, codes, antennas, precoders, channel, math.inf) == changes
    assert codes.tolist() == expected.tolist()
    np.testing.assert_allclose(channel, full_channel(problem, codes))


@every_form
@seeds
def test_greedy_selection_takes_the_best_feasible_antenna_each_time(options, seed):
    system, channel = make(seed, **options)
    problem, codes, antennas, precoders = random_start(system, channel)
    rows = full_channel(problem, codes) @ precoders
    chosen = set()
    for _ in antennas:
        trials = [
            chosen | {n} for feasible in selections(system) if chosen < feasible for n in feasible - chosen
        ]
        chosen = max(trials, key=lambda trial: nats(rows[:, list(trial)]))
    select_greedy(rows, problem.reach, antennas, math.inf)
    assert set(antennas) == chosen
    assert problem.reach[range(len(antennas)), antennas].all()


@every_form
@seeds
def test_each_swap_is_the_best_feasible_one(options, seed):
    system, channel = make(seed, **options)
    problem, codes, antennas, precoders = random_start(system, channel, seed)
    rows = full_channel(problem, codes) @ precoders
    path = [frozenset(antennas)]
    while len(path) < 2 or path[-1] != path[-2]:
        near = [trial for trial in selections(system) if len(trial - path[-1]) <= 1]
        path.append(max(near, key=lambda trial: nats(rows[:, list(trial)])))
    assert swap_antennas(rows, problem.reach, antennas, math.inf) == len(path) - 2
    assert set(antennas) == path[-1]
    assert problem.reach[range(len(antennas)), antennas].all()


def test_assign_moves_antennas_along_a_chain_of_banks():
    reach = np.array([[1, 1, 0, 1], [0, 1, 1, 0], [0, 0, 1, 0]], bool)
    antennas = np.array([1, 2, -1])
    assert assign(reach, antennas, 0)
    assert antennas.tolist() == [0, 1, 2]
    antennas[2] = -1
    assert not assign(reach, antennas, 3)  # only chain 0 reaches antennas 0 and 3
    assert not assign(reach, antennas, 1)  # taken
    assert antennas.tolist() == [0, 1, -1]


def plain_best_precoder(selected, precoder, rows, columns):
    others = np.delete(selected @ precoder, columns, axis=1)
    left, singular, _ = np.linalg.svd(others)
    scales = 1 / np.sqrt(1 + np.pad(singular, (0, len(left) - len(singular))) ** 2)
    _, strengths, modes = np.linalg.svd(scales[:, None] * (left.conj().T @ selected[:, rows]))
    streams = columns.stop - columns.start
    floors = 1 / strengths[:streams] ** 2
    level = np.min((1 + np.cumsum(floors)) / np.arange(1, streams + 1))
    return modes[:streams].conj().T * np.sqrt(np.maximum(level - floors, 0))


@every_form
def test_a_round_of_water_filling_matches_numpy(options):
    problem, codes, antennas, precoders = random_start(*make(**options))
    selected = full_channel(problem, codes).take(antennas, axis=1)
    expected = precoders.copy()
    for rows, columns in blocks(problem):
        for s, precoder in enumerate(expected):
            precoder[rows, columns] = plain_best_precoder(selected[s], precoder, rows, columns)
    water_fill(selected, precoders, problem.user_offsets, problem.stream_offsets, 1, math.inf)
    np.testing.assert_allclose(
        precoders @ precoders.conj().swapaxes(1, 2), expected @ expected.conj().swapaxes(1, 2), atol=1e-6
    )


@every_form
def test_no_nearby_precoder_beats_water_filling(options):
    system, channel = make(**options)
    problem, codes, antennas, precoders = random_start(system, channel)
    selected = full_channel(problem, codes).take(antennas, axis=1)
    water_fill(selected, precoders, problem.user_offsets, problem.stream_offsets, 1, math.inf)
    rows, columns = blocks(problem)[-1]
    for seed in range(20):
        trial = precoders.copy()
        block = (precoders + 0.05 * random_start(system, channel, seed)[3])[:, rows, columns]
        trial[:, rows, columns] = block / np.linalg.norm(block, axis=(1, 2), keepdims=True)
        assert nats(selected @ trial) <= nats(selected @ precoders) * (1 + 1e-12)
