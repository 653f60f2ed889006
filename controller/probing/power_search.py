"""Find a strong pattern from readings of power alone. No I/O: each search is given the way to read."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from controller.model import Complex, Indices
from controller.probing.power_model import PowerModel, fit, fit_near

Read = Callable[[Indices], float]  # from each group's code to dB

_ROUNDS = 6
_FIRST_SCATTER = 0.45  # the share of groups that are drawn anew around the model's best
_MOST_RANK = 4
_LOWEST_DB = -80.0  # under the strongest reading


def search_by_model(
    read: Read, groups: int, states: Complex, readings: int, rng: np.random.Generator
) -> Indices:
    """Random patterns, then rounds that close in on the best pattern of a model of all readings."""
    # Random patterns pin the model down only from about four readings a group. Below that it is fitted
    # around a strong pattern, from one pass over the groups.
    scarce = 0.75 * groups < readings < 3.5 * (groups + 1)
    if scarce:
        patterns, levels = _turn_each_group(read, groups, len(states), readings)
    else:
        patterns = rng.integers(len(states), size=(max(1, min(readings // 2, 5 * groups)), groups))
        levels = [read(pattern) for pattern in patterns]
    strong = patterns[np.argmax(levels)]
    if scarce and len(levels) == readings:
        return strong
    models: dict[int, PowerModel] = {}
    for stage in range(_ROUNDS + 1):
        amplitudes = 10 ** (np.maximum(np.array(levels) - max(levels), _LOWEST_DB) / 20)
        amplitudes /= math.sqrt(np.mean(amplitudes**2))
        # A rank is tried only once there are well more readings than it has unknowns.
        for rank in range(1, _MOST_RANK + 1):
            if scarce and rank == 1:
                models[rank] = fit_near(states, patterns, amplitudes, strong, rng, models.get(rank))
            elif rank == 1 or len(levels) > 2.5 * rank * (groups + 1):
                models[rank] = fit(states, patterns, amplitudes, rank, rng, models.get(rank))
        model = min(models.values(), key=lambda m: len(levels) * math.log(m.misfit) + 4 * m.paths.size)
        if stage < _ROUNDS and (count := -(-(readings - len(levels)) // (_ROUNDS - stage))):
            scatter = max(_FIRST_SCATTER * (1 if scarce else 1 - stage / _ROUNDS), 2 / (groups + 2))
            anew = rng.random((count, groups)) < scatter
            anew[0] = False
            batch = np.where(anew, rng.integers(len(states), size=anew.shape), model.best_pattern(rng))
            levels += [read(pattern) for pattern in batch]
            patterns = np.r_[patterns, batch]
    return _most_trusted(model, patterns, amplitudes, rng)


def _turn_each_group(read: Read, groups: int, codes: int, readings: int) -> tuple[Indices, list[float]]:
    patterns = [np.zeros(groups, np.int64)]
    levels = [read(patterns[0])]
    for group in range(min(groups, readings - 1)):
        patterns.append(patterns[np.argmax(levels)].copy())
        patterns[-1][group] = codes // 2
        levels.append(read(patterns[-1]))
    return np.array(patterns), levels


def _most_trusted(
    model: PowerModel, patterns: Indices, amplitudes: np.ndarray, rng: np.random.Generator
) -> Indices:
    """The model's best, unless one pattern read clearly better than the model allows for any."""
    best = model.best_pattern(rng)
    errors = np.log(amplitudes / (model.amplitude(patterns) + 1e-12))
    promised = model.amplitude(best[None])[0] * math.exp(4 * np.median(np.abs(errors)))
    return patterns[amplitudes.argmax()] if amplitudes.max() > 1.2 * promised else best


def search_group_by_group(read: Read, groups: int, states: Complex, readings: int) -> Indices:
    """Change one group, and keep the change if the reading rose."""
    best = np.zeros(groups, np.int64)
    level = read(best)
    trials = (
        (group, step) for _ in itertools.count() for group in range(groups) for step in range(1, len(states))
    )
    base = best
    for group, step in itertools.islice(trials, readings - 1):
        base = best if step == 1 else base
        trial = base.copy()
        trial[group] = (base[group] + step) % len(states)
        if (reading := read(trial)) > level:
            best, level = trial, reading
    return best


def search_codebook(read: Read, codebook: Indices) -> Indices:
    return max(codebook, key=read)
