"""The default search on simulated readings, with the settings that users get."""

from functools import partial

import numpy as np
import pytest

from benchmarks.search import BEAM, CONTRAST, NULL, STATES, Link, found
from controller.config.goal import Goal
from controller.model import ideal_states
from controller.probes import answer
from controller.search.baselines import search_group_by_group
from controller.search.conduct import requests_for_a_check, search_function
from controller.search.hold import Hold
from controller.search.meter_check import FlatError, check_meter
from controller.search.model_search import ModelSearch
from controller.search.surface import Surface
from drivers.meters.base import Measurement
from sim.channel import gaussian
from sim.flaws import FlawedMeter

PANEL = Surface(256, (16, 16), STATES)
LOSSY, ON_OFF, TWINS = np.array([1, 0.3j, -0.6, 0.1]), np.array([0, 1 + 0j]), np.array([1, 1, -1, -1 + 0j])


def loss_db(link, pattern):
    return link.best_db() - link.powers_db(pattern)[0]


def search(surface, level_db, probes, goal=BEAM, seed=0, noise_db=0.1):
    """Returns the pattern, and the score of each answer."""
    rng, scores = np.random.default_rng(seed), []

    def meter(pattern):
        levels = np.atleast_1d(level_db(pattern))
        levels = levels + rng.normal(0, noise_db, levels.shape)
        scores.append(goal.score_db(levels))
        return Measurement(tuple(levels.tolist()))

    return search_function(ModelSearch(surface, rng), goal, meter, surface, probes, rng).pattern, scores


@pytest.mark.parametrize(
    ("k", "readings", "most_db"), [(10, 64, 1.4), (10, 128, 0.7), (3, 64, 2.2), (3, 128, 1.4), (None, 128, 7)]
)
def test_a_beam_comes_near_the_best(k, readings, most_db):
    links = [Link.drawn(k, seed) for seed in range(5)]
    losses = [loss_db(link, found(link, readings, seed)) for seed, link in enumerate(links)]
    assert np.mean(losses) <= most_db


@pytest.mark.parametrize("wild_db", [15, -40])
def test_a_few_wild_readings_cost_little_and_are_not_reported(wild_db):
    losses = []
    for seed in range(6):
        link, rng = Link.drawn(10, seed), np.random.default_rng(seed)
        read, offsets = link.meter(rng, -25), np.zeros(128)
        offsets[[20, 60, 100, 120 + seed]] = wild_db
        offsets = iter(offsets)

        def meter(pattern, read=read, offsets=offsets):
            return Measurement((read(pattern).power_db[0] + next(offsets),))

        end = search_function(ModelSearch(PANEL, rng), BEAM, meter, PANEL, 128, rng)
        assert end.seen.power_db[0] == pytest.approx(link.powers_db(end.pattern)[0], abs=1)
        losses.append(loss_db(link, end.pattern))
    assert np.mean(losses) < 0.3


def test_a_null_is_35_db_deep():
    links = [Link.drawn(10, seed) for seed in range(5)]
    assert np.median([link.powers_db(found(link, 128, seed, NULL)) for seed, link in enumerate(links)]) <= -35


def test_a_beam_beside_a_null_is_within_3_db():
    losses = []
    for seed in range(3):
        link = Link.drawn(10, seed, receivers=2)
        score_db = CONTRAST.score_db(link.powers_db(found(link, 256, seed, CONTRAST)))
        losses.append(link.best_beside_a_null_db(10 ** (-30 / 20)) + 30 - score_db)
    assert np.median(losses) <= 3


@pytest.mark.parametrize(("flaws", "most_db"), [({}, 0.2), ({"lag": 1}, 0.3), ({"repeats": 0.3}, 0.3)])
def test_sixteen_groups_with_a_flawed_meter(flaws, most_db):
    losses = []
    for seed in range(10):
        link = Link.drawn(None, seed, block=4)
        meter = FlawedMeter(lambda p, link=link: link.powers_db(p)[0], np.random.default_rng(seed), **flaws)
        losses.append(loss_db(link, found(link, 128, seed, meter=meter)))
        assert meter.requests <= 128
    assert np.mean(losses) <= most_db


@pytest.mark.parametrize(
    ("states", "groups", "links"),
    [(LOSSY, 7, 1), (ON_OFF, 11, 1), (TWINS, 5, 1), (ideal_states(8), 1, 1), (STATES, 2, 1), (STATES, 12, 2)],
)
def test_any_states_and_a_power_summed_over_links(states, groups, links):
    every, losses = np.indices([len(states)] * groups).reshape(groups, -1).T, []
    for seed in range(3):
        paths = gaussian(np.random.default_rng(seed), (groups + 1, links))

        def level_db(patterns, paths=paths):
            return 20 * np.log10(np.linalg.norm(paths[0] + states[patterns] @ paths[1:], axis=-1))

        pattern, _ = search(Surface(groups, None, states), level_db, 100, seed=seed, noise_db=0.5)
        losses.append(level_db(every).max() - level_db(pattern))
    assert np.mean(losses) < 0.1


@pytest.mark.parametrize("probes", [2, 3, 5, 24, 25, 32])
@pytest.mark.parametrize("goal", [BEAM, NULL, CONTRAST, Goal(strong=(0, 1))])
def test_few_probes_are_kept_to(probes, goal):
    for groups, states in ((3, LOSSY), (37, ON_OFF)):
        paths = gaussian(np.random.default_rng(0), (groups + 1, 2))

        def level_db(pattern, paths=paths, states=states):
            return 20 * np.log10(np.abs(paths[0] + states[pattern] @ paths[1:]))

        pattern, scores = search(Surface(groups, None, states), level_db, probes, goal)
        assert len(scores) <= probes and goal.score_db(level_db(pattern)) > max(scores) - 1


@pytest.mark.parametrize("unit_db", [-900, 900])
def test_neither_the_unit_nor_the_shape_is_needed(unit_db):
    link = Link.drawn(10, 1)
    pattern, _ = search(Surface(256, None, STATES), lambda p: link.powers_db(p) + unit_db, 128)
    assert loss_db(link, pattern) < 1


@pytest.mark.parametrize(("groups", "probes"), [(16, 128), (256, 128), (256, 20)])
def test_it_keeps_the_best_reading_where_no_model_fits(groups, probes):
    rng, table = np.random.default_rng(1), {}

    def level_db(pattern):
        return table.setdefault(pattern.tobytes(), rng.normal(0, 5))

    pattern, _ = search(Surface(groups, None, STATES), level_db, probes)
    assert level_db(pattern) > max(table.values()) - 0.5


@pytest.mark.parametrize(("probes", "noise_db"), [(9, 0), (25, 0), (128, 0), (32, 0.5), (128, 0.5), (128, 5)])
def test_flat_readings_are_no_result(probes, noise_db):
    with pytest.raises(FlatError, match="AGC"):
        search(PANEL, lambda _: -90.0, probes, noise_db=noise_db)


@pytest.mark.parametrize("probes", [25, 28])
def test_a_small_budget_has_a_short_check_that_still_finds_a_lag(probes):
    lags, costs = [], []
    for seed in range(12):
        link = Link.drawn(None, seed, block=4)
        for lag in (0, 1):
            rng = np.random.default_rng(seed)
            meter = FlawedMeter(lambda p, link=link: link.powers_db(p)[0], rng, 0.15, lag=lag)
            report = answer(check_meter(16, 2, rng, enough=requests_for_a_check(probes)), meter).report
            (lags if lag else costs).append(report.lag if lag else report.requests)
    assert np.mean(costs) <= probes - 21 + 0.5 and lags.count(1) >= 10


@pytest.mark.parametrize("seed", [2, 21, 56])
def test_a_lag_is_found_though_the_first_patterns_read_alike(seed):
    link = Link.drawn(None, seed, block=4)
    meter = FlawedMeter(lambda p: link.powers_db(p)[0], np.random.default_rng([seed, 3]), lag=1)
    assert loss_db(link, found(link, 128, seed, meter=meter)) < 1 and meter.requests <= 128


def test_after_a_drop_it_does_better_than_from_nothing():
    losses = []
    for seed in range(4):
        link, rng = Link.drawn(10, seed), np.random.default_rng(seed)
        search_function(warm := ModelSearch(PANEL, rng), BEAM, link.meter(rng, -25), PANEL, 128, rng)
        link = Link(link.groups, -link.direct / 2, 0.5j * link.paths)
        ends = [
            search_function(model, BEAM, link.meter(rng, -25), PANEL, 16, rng)
            for model in (warm, ModelSearch(PANEL, rng))
        ]
        losses.append([loss_db(link, end.pattern) for end in ends])
    warm_db, cold_db = np.mean(losses, axis=0)
    assert warm_db < 1 < cold_db


def test_a_steady_phase_helps_and_an_unsteady_one_does_no_harm():
    def mean_loss_db(turn):
        losses = []
        for seed in range(15):
            link, phases = Link.drawn(3, seed), np.random.default_rng(seed)
            read = link.meter(np.random.default_rng(seed), -25, phase=bool(turn))
            turns = iter(np.exp(1j * turn(phases)) if turn else ())

            def meter(pattern, read=read, turns=turns):
                seen = read(pattern)
                return seen._replace(channel=seen.channel * next(turns)) if turn else seen

            losses.append(loss_db(link, found(link, 96, seed, meter=meter)))
        return np.mean(losses)

    alone_db = mean_loss_db(None)
    assert mean_loss_db(lambda _: np.zeros(96)) < 0.7 * alone_db
    assert mean_loss_db(lambda _: np.radians(np.arange(96))) < alone_db + 0.2
    assert mean_loss_db(lambda rng: rng.uniform(0, 7, 96)) < alone_db + 0.05


def test_the_groupwise_search_keeps_what_raised_the_reading():
    wanted, surface = np.array([2, 0, 3, 1]), Surface(4, None, ideal_states(2))
    end = search_function(
        partial(search_group_by_group, surface),
        BEAM,
        lambda pattern: Measurement((float(-np.abs(pattern - wanted) @ [1, 1.1, 1.3, 1.7]),)),
        surface,
        14,
        np.random.default_rng(0),
    )
    assert end.pattern.tolist() == wanted.tolist()


def test_a_null_in_the_noise_is_seldom_given_up():
    scores_db = -10 * np.log10(np.random.default_rng(0).exponential(size=(40, 500)))
    given_up = [any(map(Hold(first, 3, has_null=True).has_fallen, rest)) for first, *rest in scores_db]
    assert np.mean(given_up) <= 0.1


@pytest.mark.parametrize(("steady", "fall_db", "within"), [(0, 15, 2), (0, 10, 16), (40, 4, 2)])
def test_a_null_that_fills_is_given_up(steady, fall_db, within):
    hold = Hold(40, 3, has_null=True)
    assert not any(hold.has_fallen(40) for _ in range(steady))
    assert any(hold.has_fallen(40 - fall_db) for _ in range(within))
