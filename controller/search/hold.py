"""Decide from the readings of a held pattern when it is time to search again."""

from __future__ import annotations

import math

import numpy as np

LOW_READINGS = 2  # in a row, so that one noisy reading starts no search

_NOISE_SCATTER_DB = 5.6  # the standard deviation of the power of noise alone
_LEARNED = 32  # readings
_OUTLIER = 2.5  # standard deviations under the held readings
_LUCK = 4.0  # standard deviations by which the search's own last reading may have flattered


class Hold:
    """The scores of one pattern, since a search ended with `score_db`.

    A null may lie in the meter's noise, where its score scatters by far more than `drop_db`. So with
    `has_null`, the first readings tell how much it scatters, and a fall must stand out from that.
    """

    def __init__(self, score_db: float, drop_db: float, has_null: bool) -> None:
        self.score_db, self._drop_db, self._has_null = score_db, drop_db, has_null
        self.low_readings = 0  # in a row
        self._scores_db: list[float] = []

    def has_fallen(self, score_db: float) -> bool:
        """Take the score of one more reading."""
        self.low_readings = self.low_readings + 1 if score_db < self._limit_db() else 0
        if not self.low_readings and len(self._scores_db) < _LEARNED:
            self._scores_db.append(score_db)
        return self.low_readings >= LOW_READINGS

    def _limit_db(self) -> float:
        dropped_db = self.score_db - self._drop_db
        if not self._has_null:
            return dropped_db
        scores_db = np.array(self._scores_db or [self.score_db])
        squares = _NOISE_SCATTER_DB**2 + np.sum((scores_db - scores_db.mean()) ** 2)
        scatter_db = math.sqrt(squares / len(scores_db))
        outlier_db = float(scores_db.mean()) - _OUTLIER * scatter_db
        return min(dropped_db, max(outlier_db, dropped_db - _LUCK * scatter_db))
