"""The searches that labs write themselves."""

from __future__ import annotations

import itertools

import numpy as np

from controller.model import Indices
from controller.search.history import History, Search
from controller.search.surface import Surface


def search_group_by_group(surface: Surface, history: History) -> Search:
    """Change one group, and keep the change if the score rose."""
    best, codes = np.zeros(surface.groups, np.int64), len(surface.states)
    yield best
    score, base = history.scores[-1], best
    trials = (
        (group, step)
        for _ in itertools.count()
        for group in range(surface.groups)
        for step in range(1, codes)
    )
    for group, step in itertools.takewhile(lambda _: history.left(), trials):
        base = best if step == 1 else base
        trial = base.copy()
        trial[group] = (base[group] + step) % codes
        yield trial
        if history.scores[-1] > score:
            best, score = trial, history.scores[-1]
    return best


def search_codebook(codebook: Indices, history: History) -> Search:
    """Read each pattern, and keep the best."""
    start = len(history)
    for pattern in codebook:  # noqa: UP028 (an array's iterator cannot be sent the readings)
        yield pattern
    return codebook[np.argmax(history.scores[start:])]
