"""Find a strong pattern from readings of power alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator

import numpy as np

from controller.model import Complex, Indices
from controller.search.power_model import PowerModel, fit, fit_near

Search = Generator[Indices, float, Indices]  # asks for each group's code, is told dB, and returns the best

_ROUNDS = 6
_FIRST_SCATTER = 0.45  # the share of groups that are drawn anew around the model's best
_MOST_RANK = 4
_LOWEST_DB = -80.0  # under the strongest reading


def search_by_model(groups: int, states: Complex, readings: int, rng: np.random.Generator) -> Search:
    """Random patterns, then rounds that close in on the best pattern of a model of all readings."""
    # Random patterns pin the model down only from about four readings a group. Below that it is fitted
    # around a strong pattern, from one pass over the groups.
    scarce = 0.75 * groups < readings < 3.5 * (groups + 1)
    if scarce:
        patterns, levels = yield from _flip_each_group(groups, len(states), readings)
    else:
        patterns = rng.integers(len(states), size=(max(1, min(readings // 2, 5 * groups)), groups))
        levels = yield from _read_all(patterns)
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
            levels += yield from _read_all(batch)
            patterns = np.r_[patterns, batch]
    return _most_trusted(model, patterns, amplitudes, rng)


def _read_all(patterns: Indices) -> Generator[Indices, float, list[float]]:
    levels = []
    for pattern in patterns:
        levels.append((yield pattern))
    return levels


def _flip_each_group(
    groups: int, codes: int, readings: int
) -> Generator[Indices, float, tuple[Indices, list[float]]]:
    patterns = [np.zeros(groups, np.int64)]
    levels = [(yield patterns[0])]
    for group in range(min(groups, readings - 1)):
        patterns.append(patterns[np.argmax(levels)].copy())
        patterns[-1][group] = codes // 2
        levels.append((yield patterns[-1]))
    return np.array(patterns), levels


def _most_trusted(
    model: PowerModel, patterns: Indices, amplitudes: np.ndarray, rng: np.random.Generator
) -> Indices:
    """The model's best, unless one pattern read clearly better than the model allows for any."""
    best = model.best_pattern(rng)
    errors = np.log(amplitudes / (model.amplitude(patterns) + 1e-12))
    promised = model.amplitude(best[None])[0] * math.exp(4 * np.median(np.abs(errors)))
    return patterns[amplitudes.argmax()] if amplitudes.max() > 1.2 * promised else best


def search_group_by_group(groups: int, states: Complex, readings: int) -> Search:
    """Change one group, and keep the change if the reading rose."""
    best = np.zeros(groups, np.int64)
    level = yield best
    trials = (
        (group, step) for _ in itertools.count() for group in range(groups) for step in range(1, len(states))
    )
    base = best
    for group, step in itertools.islice(trials, readings - 1):
        base = best if step == 1 else base
        trial = base.copy()
        trial[group] = (base[group] + step) % len(states)
        if (reading := (yield trial)) > level:
            best, level = trial, reading
    return best


def search_codebook(codebook: Indices) -> Search:
    """Read each pattern, and keep the strongest."""
    return codebook[np.argmax((yield from _read_all(codebook)))]
