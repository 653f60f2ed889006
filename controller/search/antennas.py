"""Choose the switch's setting for a search by power, visiting each setting once."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence

import numpy as np
import scipy

from controller.config.goal import Goal
from controller.model import Indices, System
from controller.search.meter_check import Readings, Seen, same
from controller.search.surface import Real, Surface

Setting = tuple[int, ...]  # the antenna on each chain

SHARE = 0.3  # of a search's readings
_FEWEST_PATTERNS, _MOST_PATTERNS = 2, 24  # for each setting
_DEAD_PATTERNS = 5  # that all read the same, as when no antenna is on the port
_WORTH_A_MOVE_DB = 0.5


def fewest_readings(settings: int) -> int:
    """That a search needs in all, to choose among so many settings."""
    return math.ceil(settings * _FEWEST_PATTERNS / SHARE)


def choose_setting(
    system: System,
    settings: Sequence[Setting],
    surface: Surface,
    goal: Goal,
    readings: int,
    rng: np.random.Generator,
) -> Generator[tuple[Indices, Setting], Seen, tuple[Setting, Readings]]:
    """Read random patterns on each setting in turn. Returns the most promising one, with its readings.

    The first setting is the one that is held, and it wins a near tie. Where each chain has a receiver, the
    choice may combine antennas of several settings, and then has no readings yet.
    """
    count = min(max(readings // len(settings), _FEWEST_PATTERNS), _MOST_PATTERNS)
    found: dict[Setting, Readings] = {setting: [] for setting in settings}
    for setting, own in found.items():
        while len(own) < count and not _is_dead(own):
            pattern = surface.random(rng)
            own.append((pattern, (yield pattern, setting)))
    powers_db = {setting: np.array([seen.power_db for _, seen in own]) for setting, own in found.items()}
    if 1 < system.rf_chains <= powers_db[settings[0]].shape[1]:
        best = _best_for_each_chain(system, powers_db, surface.groups, goal, settings[0])
    else:
        promises_db = [_promise_db(each, surface.groups, goal) for each in powers_db.values()]
        promises_db[0] += _WORTH_A_MOVE_DB
        best = settings[int(np.argmax(promises_db))]
    return best, found.get(best, [])


def _is_dead(readings: Readings) -> bool:
    return len(readings) >= _DEAD_PATTERNS and all(same(seen, readings[0][1]) for _, seen in readings)


def _best_for_each_chain(
    system: System, powers_db: dict[Setting, Real], groups: int, goal: Goal, held: Setting
) -> Setting:
    """Receiver t is on chain t, so every antenna has been heard alone. The goal's chains get the best."""
    heard_db = {
        antenna: each[:, [chain]]
        for setting, each in powers_db.items()
        for chain, antenna in enumerate(setting)
    }
    worth_db = np.full((system.rf_chains, system.antennas), -np.inf)
    for chain, bank in enumerate(system.banks or [range(system.antennas)] * system.rf_chains):
        role = Goal() if chain in goal.strong else Goal(weak=(0,)) if chain in goal.weak else None
        for antenna in heard_db.keys() & set(bank):
            promise_db = _promise_db(heard_db[antenna], groups, role) if role else 0.0
            worth_db[chain, antenna] = promise_db + _WORTH_A_MOVE_DB * (antenna == held[chain])
    return tuple(scipy.optimize.linear_sum_assignment(-worth_db)[1].tolist())


def _promise_db(powers_db: Real, groups: int, goal: Goal) -> float:
    """The score that these (patterns, receivers) readings lead one to expect of a search.

    A beam grows with the part that comes through the surface. That shows in the amplitudes' spread, and
    is at most their RMS. A weak receiver is the easier, the weaker it starts.
    """
    unit_db = powers_db.max(axis=0)
    amplitudes = 10 ** ((powers_db - unit_db) / 20)
    usual, spread = np.sqrt(np.mean(amplitudes**2, axis=0)), 1.7 * amplitudes.std(axis=0, ddof=1)
    beams = usual + 0.6 * math.sqrt(groups) * np.sqrt(spread * np.minimum(usual, 2 * spread))
    expected = np.where(np.isin(range(len(usual)), goal.strong), beams, usual)
    return float(goal.score_db(unit_db + 20 * np.log10(expected)))
