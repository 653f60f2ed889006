"""The means of several recordings, and how far each lies from the first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.events.course import goal_in_words
from risctl.confidence import Mean, mean_of
from risctl.report.summary import Summary


class Difference(NamedTuple):
    """A recording's mean less that of the baseline."""

    mean: Mean
    shared_frames: int  # those that it was taken over, or 0 if the runs count as independent


def baseline(runs: Sequence[Summary], measure: str) -> Summary | None:
    """The first recording that has an interval for this measure."""
    return next((run for run in runs if run.samples[measure].mean()), None)


def differences(runs: Sequence[Summary], measure: str) -> list[Difference | None]:
    """One for each recording: None for the baseline, and where there is nothing to compare."""
    base = baseline(runs, measure)
    return [_difference(run, base, measure) if base and run is not base else None for run in runs]


def _difference(run: Summary, base: Summary, measure: str) -> Difference | None:
    own, other = run.samples[measure], base.samples[measure]
    own_mean, base_mean = own.mean(), other.mean()
    if not (own_mean and base_mean) or (measure == "score_db" and not _same_goal(run, base)):
        return None
    # On shared frames the channel's own ups and downs drop out. But a few would not stand for a whole run.
    paired = [
        value - other.by_frame[frame] for frame, value in own.by_frame.items() if frame in other.by_frame
    ]
    stride = max(own.stride, other.stride)
    fewest = min(sum(frame % stride == 0 for frame in sample.by_frame) for sample in (own, other))
    if len(paired) >= max(2, fewest / 2):
        return Difference(mean_of(np.array(paired)), len(paired))
    return Difference(own_mean.less(base_mean), 0)


def _same_goal(first: Summary, second: Summary) -> bool:
    return goal_in_words(first.goal) == goal_in_words(second.goal)
