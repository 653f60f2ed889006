"""95% confidence intervals for the mean of a series whose successive values may be correlated."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.special import stdtrit

# Chosen by simulation: with more batches or fewer values to a cosine, noise hides a slow drift.
BATCHES = 25
VALUES_PER_COSINE = 5
LEAST_INDEPENDENT = 8

Real = NDArray[np.float64]


class Mean(NamedTuple):
    """A mean, with its standard error and that error's degrees of freedom."""

    value: float
    error: float
    freedom: float
    rough: bool  # the series was too short for its correlation, so the margin may be too small

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(stdtrit(self.freedom, 0.975)) * self.error

    def less(self, other: Mean) -> Mean:
        """The difference from the mean of an independent series, by Welch's rule."""
        error = math.hypot(self.error, other.error)
        freedom = 1 / sum((m.error / error) ** 4 / m.freedom for m in (self, other)) if error else 1.0
        return Mean(self.value - other.value, error, freedom, self.rough or other.rough)


def mean_of(series: Real) -> Mean:
    """The mean of (n,) values in order of time, with n ≥ 2.

    The series' k slowest cosine coefficients c vary as √n times its mean does, whatever the correlation at
    shorter lags. So the error is √(mean(c²) / n), with k degrees of freedom. These are batch means with
    smooth edges, which leak less from one batch to the next. The fewer independent values, the smaller k.
    """
    count, independent = len(series), _independent_batches(series)
    cosines = min(count - 1, max(2, int(independent / VALUES_PER_COSINE)))
    slowest = dct(series - series[0], norm="ortho")[1 : cosines + 1]
    error = math.sqrt(np.mean(slowest**2) / count)
    return Mean(float(series.mean()), error, cosines, independent < LEAST_INDEPENDENT)


def _independent_batches(series: Real) -> float:
    """What the B batch means are worth: B / (1 + 2 Σ ρ), over their correlations ρ before the first ≤ 0."""
    means = np.array(
        [batch.mean() for batch in np.array_split(series - series[0], min(BATCHES, len(series)))]
    )
    means -= means.mean()
    products = np.correlate(means, means, "full")[len(means) - 1 :]
    if not products[0]:
        return len(means)
    return float(len(means) / (2 * products @ np.cumprod(products > 0) / products[0] - 1))
