"""CSI from a file."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator

from controller.errors import FrameError
from controller.events.journal import Journal
from controller.frames import Estimate, Frame, check_frame
from controller.model import System


def checked_frames(
    estimates: Iterable[Estimate],
    system: System,
    journal: Journal,
    stop: threading.Event,
    interval_s: float | None = None,
    apart_s: float | None = None,
) -> Iterator[Frame]:
    """The usable frames until the stop: one in each interval, or as fast as the observers allow.

    With `apart_s` their times are that far apart, whenever they come.
    """
    due = time.perf_counter()
    for index, estimate in enumerate(estimates):
        if interval_s is None:
            journal.pause_for_observers(stop)
        else:
            stop.wait(max(0.0, due - time.perf_counter()))
            due += interval_s
        if stop.is_set():
            return
        try:
            yield check_frame(system, estimate, time_s=apart_s and index * apart_s)
        except FrameError as error:
            journal.reject(estimate.seq, error)
