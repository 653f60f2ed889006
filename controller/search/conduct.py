"""Run any search within a budget of requests, and make sure that the readings followed the patterns."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from statistics import median_high, median_low
from typing import NamedTuple

import numpy as np
import scipy

from controller.config.goal import Goal
from controller.model import Indices
from controller.probes import answer
from controller.search.freshness import Freshness
from controller.search.history import History, Search
from controller.search.meter_check import (
    FEWEST_REQUESTS,
    MOST_REQUESTS,
    FlatError,
    MeterReport,
    Readings,
    Seen,
    check_meter,
    same,
)
from controller.search.surface import Surface
from controller.search.wild import RECENT, agree, middle, stands_out

_SHORT_CHECK, _FULL_CHECK, _TWO_CHECKS = 25, 32, 96  # from searches of so many requests on
FALSE_PROOFS = 0.0005  # the chance that noise alone passes one test for an effect of the pattern
_FALSE_WHEN_SHORT = 0.002  # the same, where too few readings are left to be so sure
MOST_PAIRS = 8
_PLAIN = 6  # a gap of so many times the noise needs no second look
_POOR_DB, _WIDE_DB = 15.0, 6.0
_SPARE_REQUESTS = 6  # for the last readings of a meter that repeats
_FEWEST_TO_READ_AGAIN = 40  # readings; a shorter search needs each for a new pattern
_FEWEST_TO_BE_STUCK = 3  # patterns, where there is no check


class Ask(NamedTuple):
    """One fresh reading is wanted, in `most` requests or fewer."""

    pattern: Indices
    most: float
    reason: str = "power"


class Found(NamedTuple):
    """The end of a search."""

    pattern: Indices
    seen: Seen  # through that pattern
    history: History


def conduct(
    search: Callable[[History], Search],
    goal: Goal,
    freshness: Freshness,
    report: MeterReport | None,
    randoms: Readings,
    requests: float,
) -> Generator[Ask, Seen, Found]:
    """Spend at most `requests` more. The caller answers through `freshness.read`.

    `randoms` are the readings of random patterns so far. The last readings are of a poor pattern
    and of the chosen one. Raises FlatError.
    """
    until = freshness.requests + requests
    plain_db: float | None = None
    if report and report.is_cut_short:  # then the budget is too small for a proof at the end, too
        report = None
    can_read_again = requests >= _FEWEST_TO_READ_AGAIN * freshness.least_cost

    def spare() -> float:
        return until - freshness.requests

    def left() -> int:
        nonlocal plain_db
        kept: float = freshness.least_cost
        if report:
            plain_db = _plain_gap_db(history) or plain_db
            ending = 2 if plain_db else min(2 * MOST_PAIRS, max(requests // 4 // kept, 6))
            kept = max(ending, 2) * kept + _SPARE_REQUESTS * freshness.repeats
        return int(min(max(spare() - kept, 0) / freshness.cost, 2**31))

    def believed(pattern: Indices, seen: Seen, others: list[Seen]) -> Generator[Ask, Seen, Seen]:
        """A reading that stands out is taken again, and once more if the two disagree."""
        if not (can_read_again and stands_out(seen, others) and left() > 2):
            return seen
        ask = Ask(pattern, left() * freshness.cost // 2)
        again = yield ask
        return again if agree(seen, again) else middle([seen, again, (yield ask)])

    history = History(goal, left, report)
    for index, (pattern, seen) in enumerate(randoms):
        others = history.seen + [later for _, later in randoms[index + 1 :]]
        history.add(pattern, (yield from believed(pattern, seen, others)))
    history.randoms = len(history)
    require_change(report)
    steps, last_readings = search(history), 2 if report else 1
    try:
        pattern = next(steps)
        while spare() >= (1 + last_readings) * freshness.least_cost:
            reason = "random" if len(history) < history.randoms else "power"
            seen = yield Ask(pattern, spare() - last_readings * freshness.least_cost, reason)
            seen = yield from believed(pattern, seen, history.seen[-RECENT:])
            history.add(pattern, seen)
            pattern = steps.send(seen)
        pattern = history.best_pattern() if history else pattern  # it asked for too many
    except StopIteration as end:
        pattern = end.value
    if report:
        seen = yield from _confirm(pattern, history, spare, _plain_gap_db(history) or plain_db)
        return Found(pattern, seen, history)
    seen = yield Ask(pattern, spare())
    patterns = len({each.tobytes() for each in history.patterns})
    if patterns >= _FEWEST_TO_BE_STUCK and all(same(seen, other) for other in history.seen):
        raise FlatError(f"{patterns} patterns all read {seen.power_db[0]:.2f} dB")
    return Found(pattern, seen, history)


def requests_for_a_check(requests: float) -> int:
    """The check's `enough` in a search of this size; 0 for no check.

    It grows gradually, or the first budget with a check would leave the search far fewer readings.
    """
    if requests < _SHORT_CHECK:
        return 0
    if requests >= _TWO_CHECKS:
        return 2 * MOST_REQUESTS
    return int(np.interp(requests, (_SHORT_CHECK, _FULL_CHECK), (FEWEST_REQUESTS, MOST_REQUESTS)))


def require_change(report: MeterReport | None) -> None:
    """Raises FlatError if the check saw nothing but one value."""
    if report and report.sees_surface == "no":
        raise FlatError(f"all {report.requests} readings of the check were the same")


def differ(
    lower: list[float], higher: list[float], step_db: float | None = None, chance: float = FALSE_PROOFS
) -> bool:
    """Student's t-test on equally many fresh readings of two patterns."""
    if (pairs := len(lower)) < 3:
        return False
    variance = max((np.var(lower, ddof=1) + np.var(higher, ddof=1)) / 2, (step_db or 0) ** 2 / 12)
    doubt = math.sqrt(2 * variance / pairs) * scipy.special.stdtrit(2 * pairs - 2, 1 - chance)
    return bool(np.mean(higher) - np.mean(lower) > doubt)


def search_function(
    search: Callable[[History], Search],
    goal: Goal,
    meter: Callable[[Indices], Seen],
    surface: Surface,
    requests: int,
    rng: np.random.Generator,
) -> Found:
    """What a run does, with a function for the boards and the meter. Raises FlatError."""
    freshness, randoms = Freshness(), Readings()

    def request(pattern: Indices) -> Seen:
        freshness.note(pattern.tobytes(), seen := meter(pattern))
        return seen

    def read(ask: Ask) -> Seen:
        return freshness.read(ask.pattern.tobytes(), lambda: meter(ask.pattern), ask.most)

    if enough := requests_for_a_check(requests):
        check = answer(check_meter(surface.groups, len(surface.states), rng, enough=enough), request)
        freshness.adopt(check.report)
        randoms = check.readings
    return answer(
        conduct(search, goal, freshness, freshness.report, randoms, requests - freshness.requests), read
    )


def _poor(levels: list[float]) -> int:
    """An ordinary reading, or one far under the best. The lowest may be a null, which is noisy."""
    wanted_db = min(float(np.median(levels[:8])), max(levels) - _POOR_DB)
    return int(np.abs(np.subtract(levels, wanted_db)).argmin())


def _has_risen(levels: list[float]) -> bool:
    """Whether the last readings lie above the first by more than chance: the Mann-Whitney test."""
    if (count := min(len(levels) // 2, 16)) < 8:
        return False
    above = np.sum(np.array(levels[-count:])[:, None] > levels[:count])
    return bool(
        above - count**2 / 2 > scipy.special.ndtri(1 - FALSE_PROOFS) * count * math.sqrt((2 * count + 1) / 12)
    )


def _plain_gap_db(history: History) -> float | None:
    """The gap between a poor pattern and the chosen one that one pair of readings proves, if there is one.

    That takes earlier evidence, from the check or from the search's progress.
    """
    report, levels = history.meter, history.levels
    assert report
    if not levels:
        return None
    half_db = (max(levels) - levels[_poor(levels)]) / 2
    proven = report.sees_surface == "yes" and half_db > max(_PLAIN * report.noise_db / 2, report.step_db or 0)
    return min(half_db, _WIDE_DB) if proven or _has_risen(levels) else None


def _confirm(
    chosen: Indices, history: History, spare: Callable[[], float], plain_db: float | None
) -> Generator[Ask, Seen, Seen]:
    """Alternate another pattern with the chosen one until they differ. Returns a reading of that."""
    report, levels = history.meter, history.levels
    assert report
    other, sign, cost = _poor(levels), 1, 1 + report.lag
    own = [levels[index] for index in history.readings_of(chosen)]
    if own and max(levels) - max(own) > max(own) - levels[other]:  # as when a codebook has only weak patterns
        other, sign = int(np.argmax(levels)), -1
    gap_db = 0.0
    others: list[float] = []
    chosens: list[float] = []
    readings = [history.seen[index] for index in history.readings_of(chosen)[-2:]]
    while len(others) < MOST_PAIRS and spare() >= 2 * cost:
        others.append(sign * history.level((yield Ask(history.patterns[other], spare() - cost))))
        readings.append((yield Ask(chosen, spare())))
        chosens.append(sign * history.level(readings[-1]))
        gap_db = median_high(chosens) - median_low(others)  # a second pair outvotes a wild reading
        chance = _FALSE_WHEN_SHORT if spare() < 2 * cost and len(others) < MOST_PAIRS else FALSE_PROOFS
        if (plain_db and gap_db > plain_db) or differ(others, chosens, report.step_db, chance):
            if len(readings) > 1 and not agree(*readings[-2:]) and spare() >= cost:
                readings.append((yield Ask(chosen, spare())))
            return readings[-1] if agree(readings[-1], usual := middle(readings[-3:])) else usual
    raise FlatError(f"read again in turn, the best pattern and a poor one were {abs(gap_db):.1f} dB apart")
