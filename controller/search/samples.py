"""Saved readings made ready for a fit: no stale values, one row a pattern, and one column a group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from controller.model import Complex, Indices
from controller.search.surface import Real

_FALSE_ALARMS = 1e-3
_RANGE_DB = 150.0  # under the strongest reading
STILL = -1  # the group of an element whose code never changes


@dataclass(frozen=True)
class Samples:
    """The mean reading of each distinct pattern. Elements that always have the same code are one group."""

    patterns: Indices  # (patterns, groups)
    amplitudes: Real  # (patterns, receivers)
    unit_db: float  # the power of an amplitude of 1
    channel: Complex | None  # (patterns, …, receivers, transmitters)
    repeat_db: Real | None  # (receivers,) the standard deviation between readings of one pattern
    group_of: Indices  # (elements,)
    first_codes: Indices  # (elements,) which the still ones keep

    @classmethod
    def of(cls, codes: Indices, power_db: Real, channel: Complex | None = None) -> Samples:
        """From (readings, elements) codes and (readings, receivers) powers."""
        distinct, of_reading, counts = np.unique(codes, axis=0, return_inverse=True, return_counts=True)
        of_reading = of_reading.ravel()

        def means(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((len(distinct), *values.shape[1:]), values.dtype)
            np.add.at(sums, of_reading, values)
            return (sums.T / counts).T

        moves, group_of = np.ptp(distinct, axis=0) > 0, np.full(codes.shape[1], STILL)
        columns, of_element = np.unique(distinct[:, moves], axis=1, return_inverse=True)
        group_of[moves] = of_element.ravel()
        unit_db, repeats = float(power_db.max()), len(codes) - len(distinct)
        amplitudes = np.sqrt(means(10 ** (np.maximum(power_db - unit_db, -_RANGE_DB) / 10)))
        scatter = np.sum((power_db - means(power_db)[of_reading]) ** 2, axis=0)
        repeat_db = np.sqrt(scatter / repeats) if repeats else None
        mean_channel = None if channel is None else means(channel)
        return cls(columns, amplitudes, unit_db, mean_channel, repeat_db, group_of, codes[0])

    @property
    def powers_db(self) -> Real:
        return self.unit_db + 20 * np.log10(self.amplitudes)

    def codes(self, patterns: Indices) -> Indices:
        """(…, groups) codes as (…, elements)."""
        return np.where(self.group_of == STILL, self.first_codes, patterns[..., self.group_of])

    def of_groups(self, paths: Complex) -> Complex:
        """(elements,) paths, summed over each group."""
        sums = np.zeros(self.patterns.shape[1] + 1, complex)
        np.add.at(sums, self.group_of, paths)
        return sums[:STILL]

    def of_elements(self, paths: Complex) -> Complex:
        """(groups, …) paths as (elements, …), in even shares. Still elements count in the direct path."""
        moves = self.group_of != STILL
        shares = moves / np.bincount(self.group_of[moves])[self.group_of]
        return (paths[self.group_of].T * shares).T


def stale_readings(codes: Indices, power_db: Real) -> NDArray[np.bool_]:
    """Which readings only repeat an earlier pattern's value, as from a meter that is stuck or not yet done.

    A meter with coarse steps repeats values honestly, so repeats count only where chance cannot explain them.
    """
    turned = np.r_[False, np.any(codes[1:] != codes[:-1], axis=1)]
    stale = np.zeros(len(codes), bool)
    for values in power_db.T:
        starts = np.r_[True, values[1:] != values[:-1]]
        run, suspect = np.cumsum(starts) - 1, turned & ~starts
        turns = np.cumsum(suspect)
        carried = turns > turns[starts][run]
        counts = np.unique(values[starts], return_counts=True)[1]
        chance = np.sum((counts / counts.sum()) ** 2)  # of two readings being equal
        stuck = chance ** np.bincount(run, suspect)[run] * len(values) < _FALSE_ALARMS
        repeats, trials = np.sum(suspect & ~stuck), np.sum(turned & ~stuck)
        often = repeats and scipy.special.bdtrc(repeats - 1, trials, min(2 * chance, 1)) < _FALSE_ALARMS
        stale |= carried & (stuck | bool(often))
    return stale
