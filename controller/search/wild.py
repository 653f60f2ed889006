"""Tell a wild reading, as from another radio's burst or a lost packet, from a true one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from controller.search.meter_check import Seen

RECENT, _FEWEST = 12, 3  # readings that a new one is held against
_ABOVE_DB, _BELOW_DB = 3.0, 10.0  # true readings scatter much further down than up
_AGREE_DB = 2.0


def stands_out(seen: Seen, others: Sequence[Seen]) -> bool:
    """Whether some receiver's power lies far outside the range of the other readings."""
    if len(others) < _FEWEST:
        return False
    over_db = np.subtract(seen.power_db, [other.power_db for other in others])
    return bool(np.any((over_db.min(axis=0) > _ABOVE_DB) | (over_db.max(axis=0) < -_BELOW_DB)))


def agree(one: Seen, other: Seen) -> bool:
    return bool(np.abs(np.subtract(one.power_db, other.power_db)).max() < _AGREE_DB)


def middle(readings: Sequence[Seen]) -> Seen:
    """The reading of one pattern that is nearest to all the others; of equals, the latest."""
    powers_db = np.array([seen.power_db for seen in readings])
    distances = np.abs(powers_db[:, None] - powers_db).sum(axis=(1, 2)).round(6)
    return readings[-1 - int(distances[::-1].argmin())]
