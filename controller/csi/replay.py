"""CSI from a file, through the real loop."""

from __future__ import annotations

import time
from collections.abc import Iterable

from controller.csi.frame import Estimate, check_frame
from controller.errors import FrameError
from controller.loop.control import Loop

PATIENCE_S = 5.0  # for a board that has gone silent, when no clock is running


def replay(loop: Loop, estimates: Iterable[Estimate], interval_s: float | None = None) -> None:
    """Serve every frame in turn; or, given an interval, offer one in each, as a radio would."""
    due = time.perf_counter()
    for estimate in estimates:
        if interval_s is None:
            loop.journal.take_turn(loop.stopping)
        else:
            loop.stopping.wait(max(0.0, due - time.perf_counter()))
            due += interval_s
        if loop.stopping.is_set():
            return
        try:
            frame = check_frame(loop.system, estimate)
        except FrameError as error:
            loop.journal.reject(estimate.seq, error)
            continue
        if interval_s is None:
            loop.serve(frame, PATIENCE_S)
        else:
            loop.offer(frame)
    loop.wait_until_idle()
