"""Choose the switch's setting for a search by power, visiting each setting once."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from typing import TypeVar

import numpy as np

from controller.config.goal import Goal
from controller.model import Indices
from controller.search.meter_check import Readings, Seen
from controller.search.surface import Real, Surface

Setting = TypeVar("Setting")

SHARE = 0.3  # of a search's readings
FEWEST_PATTERNS, _MOST_PATTERNS = 2, 24  # for each setting
_WORTH_A_MOVE_DB = 0.5


def choose_setting(
    settings: Sequence[Setting], surface: Surface, goal: Goal, readings: int, rng: np.random.Generator
) -> Generator[tuple[Indices, Setting], Seen, tuple[Setting, Readings]]:
    """Read random patterns on each setting in turn. Returns the most promising one, with its readings.

    The first setting is the one that is held, and it wins a near tie.
    """
    count = min(max(readings // len(settings), FEWEST_PATTERNS), _MOST_PATTERNS)
    found, promises_db = [], []
    for setting in settings:
        own = []
        for _ in range(count):
            own.append(((pattern := surface.random(rng)), (yield pattern, setting)))
        found.append(own)
        promises_db.append(_promise_db(np.array([seen.power_db for _, seen in own]), surface.groups, goal))
    promises_db[0] += _WORTH_A_MOVE_DB
    best = int(np.argmax(promises_db))
    return settings[best], found[best]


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
