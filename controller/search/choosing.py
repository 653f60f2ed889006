"""The pattern that fitted models say is best for a goal."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from controller.config.goal import Goal
from controller.model import Indices
from controller.search.power_model import PowerModel
from controller.search.samples import Samples
from controller.search.surface import Real

_MEASURED_STARTS = 8


def best_for_goal(goal: Goal, models: Mapping[int, PowerModel], samples: Samples) -> tuple[Indices, float]:
    """The groups' codes, and their predicted score. `models` has one for each of the goal's receivers.

    A weak receiver's power includes its model's error, since no null can be placed more finely than that.
    """
    rng = np.random.default_rng(0)
    measured = samples.patterns[np.argsort(-goal.score_db(samples.powers_db))[:_MEASURED_STARTS]]
    beams = [models[receiver].best_pattern(rng) for receiver in goal.strong]
    climbed = (_climb(goal, models, samples.unit_db, start.copy()) for start in (*beams, *measured))
    return max(climbed, key=lambda each: each[1])


def _climb(
    goal: Goal, models: Mapping[int, PowerModel], unit_db: float, pattern: Indices
) -> tuple[Indices, float]:
    """Make the single turn that raises the score most, until none does."""
    while True:
        scores = goal.score_db(unit_db + _powers_after_a_turn(goal, models, pattern))
        if scores.max() <= (score := float(scores[0, pattern[0]])) + 1e-9:
            return pattern, score
        group, code = np.unravel_index(scores.argmax(), scores.shape)
        pattern[group] = code


def _powers_after_a_turn(goal: Goal, models: Mapping[int, PowerModel], pattern: Indices) -> Real:
    """(groups, codes, receivers) in dB."""
    states = next(iter(models.values())).states
    changes = states - states[pattern][:, None]
    powers = np.zeros((*changes.shape, goal.receivers))
    for receiver, model in models.items():
        direct, groups = model.paths[0], model.paths[1:]
        sums = direct + states[pattern] @ groups + changes[:, :, None] * groups[:, None]
        powers[..., receiver] = np.sum(np.abs(sums) ** 2, axis=2) + model.error**2 * (receiver in goal.weak)
    return 10 * np.log10(powers + 1e-30)
