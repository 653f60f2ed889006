"""The tracker, and the cleaning of a sounding, on simulated probes and a simulated clock."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import yardstick
from benchmarks.probing import channel_of, sound
from benchmarks.tracking import Link, sound_and_hold, track, two_by_two
from controller.config.simulation import SimTable
from controller.estimation.track_choice import rate_changes
from controller.grouping import Groups
from controller.model import Channel, ideal_states
from sim.channel import gaussian


def share(link, bounds):
    return (np.mean(link.rates) - bounds[0]) / (bounds[1] - bounds[0])


@pytest.mark.parametrize("drift_deg", [0, 10])
def test_it_finds_the_doppler_and_the_noise_and_beats_sounding(drift_deg):
    case = replace(two_by_two(0.3, drift_deg=drift_deg), seconds=1.5)
    tracked, held = Link(case, 0), Link(case, 0)
    tracker, bounds = track(tracked)[0], tracked.bounds()
    sound_and_hold(held, 0.3)
    assert share(tracked, bounds) > 0.85 and share(held, bounds) < 0.6
    assert tracker.doppler_hz == pytest.approx(0.3 * np.sqrt(2), rel=0.4)  # both hops move
    assert tracker.snr_db == pytest.approx(20, abs=3)


def test_a_small_jump_is_followed_without_a_sounding():
    case = replace(two_by_two(0), seconds=0.2)
    before, other = Link(case, 1).at(0), Link(case, 2).at(0)
    after = replace(before, H=0.9 * before.H + 0.44 * other.H)
    link = Link(case, 1, lambda t_s: before if t_s < 1.3 else after)
    cascade = track(link)[0].estimate(link.t_s)["C"]
    old, new = (case.groups.spread(case.groups.channel(each).C[0]) for each in (before, after))
    assert link.soundings == 1 and np.linalg.norm(cascade - new) < np.linalg.norm(cascade - old)


def test_the_cost_of_a_turn_is_right_to_second_order():
    paths, states, pattern = gaussian(np.random.default_rng(0), (4, 2, 3, 2)), ideal_states(2), np.arange(3)
    paths[1:] *= 0.01

    def nats(codes):
        link = paths[0] + np.tensordot(states[codes], paths[1:], 1)
        return np.linalg.slogdet(np.eye(3) + link @ link.conj().swapaxes(1, 2))[1].mean()

    exact = [[nats(np.where(pattern == g, code, pattern)) for code in range(4)] for g in range(3)]
    np.testing.assert_allclose(rate_changes(paths, states, pattern), exact - nats(pattern), atol=2e-5)


@pytest.mark.parametrize("kind", ["rank one", "full rank", "grouped"])
def test_a_sounding_is_cleaned_to_rank_one_only_where_that_is_true(kind):
    system, table = yardstick.paper_system(32, 4), SimTable()
    groups, truth = Groups(32, None, (1, 2) if kind == "grouped" else None), channel_of(system, 0, table)
    cascade = groups.spread(groups.channel(truth).C)
    if kind == "full rank":
        cascade = cascade + Groups(32).channel(channel_of(system, 1, table)).C
        truth = Channel(None, None, cascade, None, system.noise_mw, wideband=False)
    sounding = sound(system, groups, truth, table.mean_gain(32), 5, 0)[0]
    cleaned, raw = (
        np.sum(np.abs(each - cascade[0]) ** 2) for each in (sounding.arrays["C"], sounding.raw_cascade)
    )
    assert cleaned < raw / 3 if kind == "rank one" else cleaned == raw
