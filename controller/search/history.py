"""What a search is, and what it may know."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Sequence

import numpy as np

from controller.config.goal import Goal
from controller.model import Complex, Indices
from controller.search.meter_check import MeterReport, Seen
from controller.search.surface import Real

#: Asks for each group's code, is told the fresh reading, and returns its choice once none are left.
Search = Generator[Indices, Seen, Indices]

_ONE_LINK = 0.8  # of the power
_STEADY = 0.96  # the mean cosine between two readings of one pattern
_RANGE_DB = 150.0  # to either side of the first reading


class History:
    """Every fresh reading of one search, starting with the random patterns of the meter's check."""

    def __init__(self, goal: Goal, left: Callable[[], int], meter: MeterReport | None = None) -> None:
        self.goal, self.meter = goal, meter
        self.left = left  # how many more it may ask for; one reading can lower this by several, or by none
        self.patterns: list[Indices] = []
        self.seen: list[Seen] = []
        self.scores: list[float] = []
        self.levels: list[float] = []  # the scores without the goal's floor, which could hide every change
        self.randoms = 0  # how many of the first readings are of random patterns
        self.errors_db: list[float] = []  # of a model's predictions, each made before its reading
        self._floorless = goal.model_copy(update={"floor_db": None})

    def __len__(self) -> int:
        return len(self.seen)

    def add(self, pattern: Indices, seen: Seen) -> None:
        self.scores.append(float(self.goal.score_db(seen.power_db)))
        self.levels.append(self.level(seen) if self.goal.weak else self.scores[-1])
        self.patterns.append(pattern)
        self.seen.append(seen)

    def level(self, seen: Seen) -> float:
        return float(self._floorless.score_db(seen.power_db))

    def read(self, patterns: Iterable[Indices], kept: int = 0) -> Generator[Indices, Seen, None]:
        """Ask for these in turn, while more than `kept` readings are left."""
        for pattern in patterns:
            if self.left() <= kept:
                return
            yield pattern

    def readings_of(self, pattern: Indices) -> list[int]:
        wanted = pattern.tobytes()
        return [index for index, each in enumerate(self.patterns) if each.tobytes() == wanted]

    def best_pattern(self, start: int = 0) -> Indices:
        """The one with the highest score, from this reading on."""
        return self.patterns[start + int(np.argmax(self.scores[start:]))]

    @property
    def unit_db(self) -> float:
        """The power of an amplitude of 1, so that no meter's units can overflow a model."""
        return max(self.seen[0].power_db)

    def amplitudes(self, receivers: Sequence[int], start: int = 0) -> Real:
        """(readings, receivers), from this reading on."""
        powers_db = np.array([seen.power_db for seen in self.seen[start:]]).reshape(
            -1, len(self.seen[0].power_db)
        )
        return 10 ** (np.clip(powers_db[:, list(receivers)] - self.unit_db, -_RANGE_DB, _RANGE_DB) / 20)

    def phases(self, receiver: int) -> Real | None:
        """Each reading's phase in radians, if that is steady and the power is mostly of one link.

        Subcarriers and transmitters are combined as the strongest reading has them.
        """
        channels = [seen.channel for seen in self.seen if seen.channel is not None]
        if len(channels) < len(self) or len({channel.shape for channel in channels}) > 1:
            return None
        if channels[0].shape[-2] != len(self.seen[0].power_db):
            return None
        entries = np.array([channel[..., receiver, :].ravel() for channel in channels])
        sizes = np.linalg.norm(entries, axis=1)
        early = slice(max(self.randoms, 1))
        reference = entries[sizes[early].argmax()]  # an early one, so that the phases stay as they were
        along = entries @ reference.conj()
        one_link = np.sum(np.abs(along) ** 2) > _ONE_LINK * np.sum((sizes * sizes[early].max()) ** 2)
        return np.angle(along) if one_link and self._repeats_in_phase(along) else None

    def _repeats_in_phase(self, values: Complex) -> bool:
        """Whether patterns that were read twice gave the same phase. Many radios draw a new one."""
        last: dict[bytes, complex] = {}
        products = []
        for pattern, value in zip(self.patterns, values, strict=True):
            if (key := pattern.tobytes()) in last:
                products.append(value * last[key].conjugate())
            last[key] = value
        strongest = sorted(products, key=abs)[-max(2, len(products) // 2) :]
        return len(strongest) > 1 and bool(np.mean(np.cos(np.angle(strongest))) > _STEADY)

    def note_errors(self, predicted: Real, measured: Real) -> None:
        """Both are amplitudes."""
        self.errors_db += np.ravel(20 * np.log10(np.maximum(predicted, 1e-30) / measured)).tolist()

    def held_out_db(self) -> float | None:
        """The RMS of the model's last errors: the final quarter, or eight."""
        errors = self.errors_db[-max(8, len(self.errors_db) // 4) :]
        return math.sqrt(np.mean(np.square(errors))) if errors else None

    def random_score_db(self) -> float | None:
        """The score of the random patterns' mean powers."""
        if not (count := min(self.randoms, len(self))):
            return None
        amplitudes = self.amplitudes(range(len(self.seen[0].power_db)))[:count]
        return float(self.goal.score_db(self.unit_db + 10 * np.log10(np.mean(amplitudes**2, axis=0))))
