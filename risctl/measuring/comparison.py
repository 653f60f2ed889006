"""Patterns side by side: an order in which drift cancels, and gains with their confidence intervals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from risctl.confidence import mean_of

REFERENCES = ("all off", "random")  # after the files' patterns, in this order

Real = NDArray[np.float64]


class Interval(NamedTuple):
    """A figure in dB, and half the width of its 95% confidence interval."""

    db: float
    margin_db: float

    def __str__(self) -> str:
        return f"{self.db:.2f} ± {self.margin_db:.2f}"


class Outcome(NamedTuple):
    """What one pattern gave at one receiver."""

    label: str
    receiver: int
    readings_db: Real  # one for each round
    power: Interval
    over_off: Interval
    over_random: Interval


def interleaved(patterns: int, rounds: int, rng: np.random.Generator) -> Iterator[int]:
    """Each pattern once a round. A shuffled round is followed by its reverse, so steady drift cancels."""
    for number in range(rounds):
        if number % 2 == 0:
            order = rng.permutation(patterns).tolist()
        yield from order
        order.reverse()


def outcomes(labels: Sequence[str], readings_db: Real) -> list[Outcome]:
    """From (rounds, patterns, receivers) readings of two rounds or more. The REFERENCES come last."""
    return [
        Outcome(label, receiver, own, *(gain(own, base) for base in (0 * own, levels[-2], levels[-1])))
        for receiver, levels in enumerate(readings_db.T)
        for label, own in zip(labels, levels, strict=True)
    ]


def gain(readings_db: Real, reference_db: Real) -> Interval:
    """The ratio of mean powers ā / b̄, from (rounds,) readings of each.

    Its relative error is the mean of a/ā − b/b̄ over the rounds, so what a round's two readings share drops
    out. Those terms are a time series, since the room may change more slowly than the rounds.
    """
    both_db = np.stack([readings_db, reference_db])
    peaks_db = both_db.max(axis=1)
    powers = 10 ** ((both_db - peaks_db[:, None]) / 10)
    means = powers.mean(axis=1)
    own_db, base_db = peaks_db + 10 * np.log10(means)
    margin = mean_of(powers[0] / means[0] - powers[1] / means[1]).margin
    return Interval(float(own_db - base_db), float(10 / np.log(10) * margin))
