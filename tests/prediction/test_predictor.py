"""The predictor on the paper's system, judged by how well its cascade matches the true one."""

from dataclasses import replace

import numpy as np
import pytest

from controller.config.simulation import SimTable
from controller.estimation.prediction import Predictor
from controller.estimation.rank_one import keep_rank_one, outer
from controller.frames import FrameClock
from controller.model import check_channel
from sim.channel import FadingChannel, gaussian
from tests.support import lab_config

USER = {"antennas": 3, "power_dbm": -5.0}
PAPER = lab_config(
    system={"antennas": 16, "rf_chains": 6, "noise_dbm": -120.0}, users=[USER] * 4, ris={"elements": 32}
).build_system()
ONE_LINK = replace(PAPER, antennas=1, rf_chains=1, users=(replace(PAPER.users[0], antennas=1, streams=1),))
EVEN_S = 0.05 * np.arange(40)
LEAD_S = 0.035


def fading(system=PAPER, **keys):
    return FadingChannel(system, SimTable(**{"doppler_hz": 4, "error_db": -20, "ambiguous": True, **keys}))


def likeness(channel, truth, system=PAPER, subcarrier=0):
    """1 if the two differ only by what changes no rate."""
    ours, true = (outer(c.G, c.H) if c.C is None else c.C for c in (channel, truth))
    ours, true = ours[subcarrier], true[0]
    if truth.D is not None:
        ours, true = np.concatenate([ours, channel.D]), np.concatenate([true, truth.D])
    by_user = (ours.conj() * true).sum(axis=(0, 1)).reshape(len(system.users), -1).sum(axis=1)
    return np.abs(by_user).sum() / (np.linalg.norm(ours) * np.linalg.norm(true))


def follow(room, times_s=EVEN_S, form=dict, system=PAPER, predictor=None):
    """The likeness of each frame as it came, and of its prediction."""
    predictor, pairs = predictor or Predictor(system), []
    for t in times_s:
        given, truth = check_channel(system, form(room.estimate(t))), room.at(t + LEAD_S)
        pairs.append([likeness(c, truth, system) for c in (given, predictor.predict(given, t, LEAD_S))])
    return np.transpose(pairs)


def as_cascade(arrays):
    return {"C": outer(arrays.pop("G"), arrays.pop("H")), **arrays}


@pytest.mark.parametrize(
    ("keys", "form", "least"),
    [
        ({}, dict, 0.93),
        ({"doppler_g_hz": 0, "doppler_hz": 6}, dict, 0.93),
        ({"doppler_hz": 0.5, "error_db": -5}, dict, 0.89),
        ({"direct_loss_db": 105}, dict, 0.93),
        ({"direct_loss_db": 105}, as_cascade, 0.93),
        ({"path_loss_db": 400}, dict, 0.93),
    ],
)
def test_the_prediction_is_nearer_to_the_coming_channel_than_the_frame_is(keys, form, least):
    given, predicted = follow(fading(**keys), form=form)[:, 20:].mean(axis=1)
    assert given < 0.8 < least < predicted


def test_one_link_is_predicted():
    system = replace(ONE_LINK, elements=256)
    given, predicted = follow(fading(system, doppler_g_hz=0), system=system)[:, 20:].mean(axis=1)
    assert given < 0.85 and predicted > 0.95


@pytest.mark.parametrize("form", [dict, as_cascade])
def test_one_user_antenna_is_predicted_while_both_hops_move(form):
    system = replace(ONE_LINK, antennas=16)
    given, predicted = follow(fading(system), form=form, system=system)[:, 20:].mean(axis=1)
    assert given < 0.75 and predicted > 0.9


def test_uneven_and_dropped_frames_are_taken_at_their_times():
    rng = np.random.default_rng(0)
    times_s = (0.05 * np.arange(60) + rng.uniform(-0.01, 0.01, 60))[rng.random(60) > 0.15]
    assert follow(fading(), times_s)[1, 20:].mean() > 0.9


def test_each_subcarrier_is_predicted():
    rooms, predictor = [fading(seed=seed) for seed in range(3)], Predictor(PAPER)
    for t in EVEN_S:
        estimates = [room.estimate(t) for room in rooms]
        given = check_channel(PAPER, {name: np.array([e[name] for e in estimates]) for name in "GH"})
        predicted = predictor.predict(given, t, LEAD_S)
    assert predicted.wideband
    assert all(likeness(predicted, room.at(t + LEAD_S), subcarrier=s) > 0.9 for s, room in enumerate(rooms))


def test_after_a_sudden_change_the_old_room_is_forgotten():
    predictor = Predictor(PAPER)
    follow(fading(), predictor=predictor)
    given, predicted = follow(fading(seed=1), 2 + EVEN_S[:8], predictor=predictor)
    assert predicted[0] == given[0]
    assert (predicted >= given - 0.01).all() and predicted[-1] > 0.9


def test_independent_frames_stay_as_they_are():
    predictor = Predictor(PAPER)
    for seed, t in enumerate(EVEN_S):
        given = check_channel(PAPER, fading(seed=seed).estimate(0))
        assert predictor.predict(given, t, LEAD_S) is given


@pytest.mark.parametrize("doppler_hz", [9, 16, 30])
def test_a_channel_too_fast_for_its_frames_is_not_made_worse(doppler_hz):
    given, predicted = follow(fading(doppler_g_hz=0, doppler_hz=doppler_hz))[:, 20:].mean(axis=1)
    assert predicted > given - 0.02


@pytest.mark.parametrize("seed", [2, 3])
def test_a_link_just_too_fast_is_not_trusted_for_a_while_either(seed):
    room = fading(doppler_g_hz=0, doppler_hz=9, seed=seed)
    given, predicted = follow(room, 0.05 * np.arange(100))[:, 20:]
    assert (predicted > given - 0.02).all()


def test_empty_frames_and_new_shapes_do_not_stop_it():
    predictor, room = Predictor(PAPER), fading()
    follow(room, predictor=predictor)
    empty = check_channel(PAPER, {name: 0 * array for name, array in room.estimate(0).items()})
    assert not predictor.predict(empty, 2.0, LEAD_S).G.any()
    assert follow(fading(direct_loss_db=105), 2.05 + EVEN_S, predictor=predictor)[1, -1] > 0.9


@pytest.mark.parametrize("noise", [None, 1.0])
def test_a_noisy_cascade_is_cleaned_only_if_it_is_rank_one(noise):
    rng = np.random.default_rng(0)
    elements = outer(gaussian(rng, (16, 128)), gaussian(rng, (128, 12)))
    cleaned = keep_rank_one(elements + gaussian(rng, elements.shape), noise)
    assert np.mean(np.abs(cleaned - elements) ** 2) < 0.16

    groups = elements.reshape(32, 4, 16, 12).sum(axis=1) + gaussian(rng, (32, 16, 12))
    assert keep_rank_one(groups, noise) is groups


def test_stamps_give_the_spacing_even_from_a_clock_that_is_set_differently():
    clock, jitter_s = FrameClock(), [0, 0.02, 0.001, 0.013]
    times_s = [clock.time_of(index * 50_000_000, 100 + index * 0.05 + s) for index, s in enumerate(jitter_s)]
    assert np.diff(times_s) == pytest.approx([0.05] * 3)
    assert clock.time_of(150_000_000, 100.21) == 100.21  # a stamp that stands still says nothing
