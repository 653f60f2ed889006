"""What a solver is asked, beside the problem itself."""

from __future__ import annotations

from typing import NamedTuple

from controller.model import Design
from controller.solvers.options import PddOptions


class Request(NamedTuple):
    deadline: float  # on time.perf_counter, or math.inf; time for one Problem.finish is already set aside
    seed: int  # 0 to 2**63 − 1
    current: Design | None  # the design on the boards
    pdd: PddOptions
    frames_before: int = 0  # how many frames a running loop has solved before this one
