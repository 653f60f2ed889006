"""Learns the stream's delay from where new patterns show as steps in the level."""

from __future__ import annotations

from collections import deque

import numpy as np

SMALLEST_STEP = 0.005  # of the amplitude
STEP_OVER_NOISE = 9  # times the median change between blocks: six standard deviations
STEPS_NEEDED = 4
AUDIT_EVERY = 16
MARGIN_S = 0.002


class Steps:
    """Says when a reading may end before the longest delay has passed.

    Only readings that waited in full count as evidence, since only they cannot have missed a later step.
    A reading ends early only if it shows a step of its own, where those showed theirs.
    Times are in seconds since the reading was asked for.
    """

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=8)
        self._noise = 0.0
        self._early = 0  # readings since the last full wait

    def shortest_wait(self) -> float:
        if len(self._times) < STEPS_NEEDED or self._early >= AUDIT_EVERY - 1:
            return np.inf
        return 1.1 * max(0, *self._times) + MARGIN_S

    def last_step(self, amplitudes: np.ndarray) -> int | None:
        """The first block of the final level, if that clearly differs from the level before."""
        if len(amplitudes) < 5:
            return None
        noise = max(self._noise, _noise(amplitudes))
        least = max(STEP_OVER_NOISE * noise, SMALLEST_STEP * amplitudes[-1])
        # A step may fall inside a block, so compare each block's neighbours.
        jumps = np.flatnonzero(np.abs(amplitudes[2:] - amplitudes[:-2]) > least)
        if not len(jumps) or (last := int(jumps[-1])) == 0:
            return None
        return last + 2 if abs(amplitudes[-1] - amplitudes[last - 1]) > least else None

    def ends_early(self, step_s: float, wait_s: float) -> bool:
        """Whether samples from `wait_s` on will do, given this reading's last step."""
        usual = min(self._times) - MARGIN_S <= step_s <= min(wait_s, self.shortest_wait())
        self._early += usual
        return usual

    def learn(self, amplitudes: np.ndarray, step_s: float | None) -> None:
        """Take in a reading that waited in full."""
        self._early, self._noise = 0, _noise(amplitudes)
        if step_s is not None:
            self._times.append(step_s)


def _noise(amplitudes: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(amplitudes))))
