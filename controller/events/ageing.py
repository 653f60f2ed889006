"""How designs fare as the channel moves, judged from the frames alone. The view and the report share it."""

from __future__ import annotations

import math
import statistics
from collections import deque

import numpy as np

from controller.events.coherence import Coherence, Correlation, in_words
from controller.events.histogram import Histogram
from controller.grouping import Groups
from controller.model import Channel, Design, System, even_precoders, sum_rate

NOTICE_KIND = "ageing"
JUDGE_EVERY = 8  # frames, and no more often than the next line says
JUDGE_EVERY_S = 0.2
LEAST_DESIGNS = 30
LIVES_NEEDED = 2  # the coherence time should hold so many lives of a design, from its frame to its successor
LEAST_KEPT = 0.6  # of the gain over a random design, on the next frame


class Ageing:
    """Scores each design on the frame after its own, and a random design beside it. One thread adds."""

    def __init__(self, system: System, groups: Groups) -> None:
        self.next_rate = Histogram()
        self.random_rate = Histogram()
        self.coherence: Coherence | None = None
        self.too_slow = False  # the loop for the channel, at present
        self.advice: str | None = None  # from the first time that it was
        self._system, self._groups = system, groups
        self._even = even_precoders(system)
        self._rng = np.random.default_rng(0)
        self._correlation = Correlation(system)
        self._design: Design | None = None
        self._latency_s = 0.0
        self._sounded = self._predicts = False
        # Of each recent design: its promised gain, its gain on the next frame, and its latency.
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=64)
        self._unjudged, self._judged_s = 0, -math.inf

    def add_frame(self, time_s: float, channel: Channel) -> float | None:
        """Returns the rate on this frame of the design that was made for the one before, if there is one."""
        rate = self._score(channel)
        self._correlation.add(time_s, channel)
        self._unjudged += 1
        if self._unjudged >= JUDGE_EVERY and abs(time_s - self._judged_s) >= JUDGE_EVERY_S:
            self._unjudged, self._judged_s = 0, time_s
            self._judge()
        return rate

    def add_design(self, design: Design, latency_ms: float, sounded: bool = False) -> None:
        """The last frame's design, which the boards took. `add_random` must have had that frame."""
        self._design, self._latency_s, self._sounded = design, latency_ms / 1000, sounded

    def skip_frame(self) -> None:
        """For a tracker's frame. It is filtered from the earlier ones, so it would flatter their designs."""
        self._design = None

    def add_random(self, channel: Channel) -> None:
        system = self._system
        codes = self._rng.integers(len(system.states), size=self._groups.count)[self._groups.of_element]
        self.random_rate.add(sum_rate(system, channel, codes, system.random_antennas(self._rng), self._even))

    def _score(self, channel: Channel) -> float | None:
        design, self._design = self._design, None
        if not design or any(p.ndim == 3 and len(p) != channel.subcarriers for p in design.precoders):
            return None
        rate = sum_rate(self._system, channel, design.codes, design.antennas, design.precoders)
        self.next_rate.add(rate)
        self._predicts = "expected_rate" in design.details
        promised = max(design.sum_rate, design.details.get("expected_rate", 0.0))
        self._recent.append((promised - self.random_rate.last, rate - self.random_rate.last, self._latency_s))
        return rate

    def _judge(self) -> None:
        """Noise too loses gain on the next frame, and prediction copes with a fast channel. So ask both."""
        self.coherence = coherence = self._correlation.coherence()
        if not coherence or coherence.bound == "over" or len(self._recent) < LEAST_DESIGNS:
            self.too_slow = False
            return
        promised, kept, latencies = zip(*self._recent, strict=True)
        interval_s, latency_s = self._correlation.interval_s, statistics.median(latencies)
        fast = coherence.seconds < LIVES_NEEDED * (interval_s + latency_s)
        self.too_slow = fast and sum(promised) > 0 and sum(kept) < LEAST_KEPT * sum(promised)
        if self.too_slow and not self.advice:
            self.advice = (
                f"the channel changes too fast for this loop: its coherence time is {coherence}, but frames "
                f"are served {in_words(interval_s)} apart and a design takes {in_words(latency_s)} to reach "
                f"the boards. On the next frame, designs keep {max(0, sum(kept) / sum(promised)):.0%} of "
                f"their gain over a random one. {self._fix(interval_s, latency_s)}."
            )

    def _fix(self, interval_s: float, latency_s: float) -> str:
        if self._sounded:
            return "Sound more often or with fewer probes, or set csi.track = true"
        if latency_s > interval_s / 2:
            fix = "Lower loop.budget_ms, or use a faster solver or faster boards"
        else:
            fix = "Send CSI more often, and lower loop.interval_ms and any loop.hold_ms to match"
        return fix if self._predicts else f"{fix}; or set loop.predict = true"
