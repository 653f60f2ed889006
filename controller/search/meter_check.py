"""Find a meter's lag and noise, and whether it sees the surface, by coming back to a few random patterns."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex, Indices

CAUSES = (
    "Check that the transmitter is on, that the meter is at its frequency, that AGC is off, "
    "and that the instrument is not stuck."
)
COARSE_DB = 0.25  # from this step on, different patterns often read the same

# Which pattern each request reads. None follows itself, and the order looks different at every lag.
_ORDER = (0, 1, 2, 0, 2, 1, 3, 0, 3, 2, 0, 1)
MOST_REQUESTS, FEWEST_REQUESTS = len(_ORDER), 4  # the fewest come back to one pattern
_LAG_ODDS = (1.0, 0.3, 0.1, 0.01)  # of 0, 1, 2 and 3 readings, before any is taken
_PROOF = math.log(30)
_CONTRASTS = np.logspace(0.5, 5, 10)  # the variance between patterns over that of the noise
_STEPS_DB = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.01)

Real = NDArray[np.float64]


class Seen(Protocol):
    """What a meter saw: a power for each receiver, and the channel if it has phase."""

    @property
    def power_db(self) -> tuple[float, ...]: ...

    @property
    def channel(self) -> Complex | None: ...


Readings = list[tuple[Indices, Seen]]


class FlatError(Exception):
    """The readings do not depend on the pattern. The message gives the evidence, then the causes."""

    def __init__(self, evidence: str) -> None:
        super().__init__(f"the readings do not depend on the pattern: {evidence}. {CAUSES}")


@dataclass(frozen=True)
class MeterReport:
    """What the check found. `str` gives it in a line."""

    lag: int  # how many readings late each one is; a guess unless `sees_surface` is "yes"
    noise_db: float  # the standard deviation of the noisiest receiver
    repeats: bool  # whether it was caught giving its last value again
    step_db: float | None  # of a meter that rounds
    sees_surface: Literal["yes", "no", "not proven"]  # "no": every reading was the same
    requests: int

    @property
    def is_cut_short(self) -> bool:
        return self.sees_surface == "not proven" and self.requests < MOST_REQUESTS

    def __str__(self) -> str:
        if self.sees_surface == "no":
            return f"the surface does not change the reading: all {self.requests} were the same"
        surface = "the surface changes the reading"
        parts = [
            surface
            if self.sees_surface == "yes"
            else f"{self.requests} readings do not prove that {surface}",
            f"lag {self.lag} reading{'s' * (self.lag != 1)}",
            f"noise {self.noise_db:.2f} dB",
        ]
        if self.step_db:
            parts.append(f"steps of {self.step_db:g} dB")
        if self.repeats:
            parts.append("some readings repeat the last")
        return "; ".join(parts)


@dataclass(frozen=True)
class Check:
    """A report, and the fresh readings of random patterns that were taken for it."""

    report: MeterReport
    readings: Readings


def check_meter(
    groups: int,
    codes: int,
    rng: np.random.Generator,
    earlier: MeterReport | None = None,
    enough: int = MOST_REQUESTS,
) -> Generator[Indices, Seen, Check]:
    """Asks for each group's code, and is told the meter's next answer, fresh or not.

    It ends once one lag explains the answers far better than the other lags do, and than noise alone.
    After `enough` requests it also ends without that proof, if the answers speak for a sound meter.
    Where that leaves room, a check without proof starts again: its few patterns may just read alike.
    A lag that an `earlier` check found is the favourite.
    """
    patterns = _distinct_patterns(groups, codes, rng)
    odds = np.log(_LAG_ODDS)
    if earlier:
        odds[earlier.lag] = math.log(3)
    asked: list[int] = []
    answers: list[Seen] = []
    for count, planned in enumerate(_ORDER):
        # While nothing has changed, a new pattern is the best chance to change it.
        flat = count > 3 and all(same(answer, answers[0]) for answer in answers)
        asked.append((count if flat else planned) % len(patterns))
        answers.append((yield patterns[asked[-1]]))
        if len(answers) >= min(enough, FEWEST_REQUESTS + 1):
            evidence = np.array([_evidence(_sources(asked, lag), answers) for lag in range(len(odds))])
            second, lag = np.argsort(belief := evidence + odds)[-2:].tolist()
            proven = evidence[lag] + min(odds[lag], 0) > _PROOF
            if proven and belief[lag] - belief[second] > _PROOF:
                break
            if len(answers) >= enough and not lag and evidence[lag] > 0:
                break
    if evidence[lag] < 1:  # nothing speaks for any lag
        lag = int(odds.argmax())
    sources = _sources(asked, lag)
    report = _report(sources, answers, lag, proven)
    if report.sees_surface == "not proven" and enough >= 2 * MOST_REQUESTS:
        again = yield from check_meter(groups, codes, rng, earlier)
        return Check(replace(again.report, requests=len(answers) + again.report.requests), again.readings)
    fresh = [i for i in (_changed(answers) if report.repeats else range(len(answers))) if i >= lag]
    return Check(report, [(patterns[sources[i]], answers[i]) for i in fresh])


def same(one: Seen, other: Seen) -> bool:
    if one.channel is None or other.channel is None:
        return one.power_db == other.power_db
    return np.array_equal(one.channel, other.channel)


def step_of(levels_db: Sequence[tuple[float, ...]]) -> float | None:
    """The step to which these readings are rounded, if they differ and there is one."""
    changes = np.diff(levels_db, axis=0)
    fitting = (step for step in _STEPS_DB if np.abs(changes / step - np.round(changes / step)).max() < 1e-3)
    return next(fitting, None) if np.abs(changes).max(initial=0) > _STEPS_DB[-1] / 2 else None


def honest_change_db(step_db: float | None, noise_db: float) -> float:
    """How far a second reading of a pattern may be from a value that was equal to the last by chance."""
    return max(2.5 * step_db, 5 * noise_db) if step_db and step_db >= COARSE_DB else 0.0


def _distinct_patterns(groups: int, codes: int, rng: np.random.Generator) -> list[Indices]:
    drawn = rng.integers(codes, size=(4 * MOST_REQUESTS, groups))
    return list({pattern.tobytes(): pattern for pattern in drawn}.values())


def _sources(asked: list[int], lag: int) -> Indices:
    """The pattern behind each answer. Those from before the check are unknown, and get negative numbers."""
    return np.r_[-lag:0, asked][: len(asked)].astype(np.int64)


def _changed(answers: list[Seen]) -> list[int]:
    return [i for i, answer in enumerate(answers) if not (i and same(answer, answers[i - 1]))]


def _evidence(sources: Indices, answers: list[Seen]) -> float:
    """The log of how much likelier the answers are if each follows its source than if all are noise.

    An answer that equals the last may be a repeat, and counts for nothing.
    """
    kept = _changed(answers)
    levels = [answers[i].power_db for i in kept]
    rounding = (step_of(levels) or 0) ** 2 / 12
    views = [_log_ratio(sources[kept], column[:, None], rounding) for column in np.transpose(levels)]
    channels = [channel.ravel() for i in kept if (channel := answers[i].channel) is not None]
    if len(channels) == len(kept) and len({channel.size for channel in channels}) == 1:
        views.append(_log_ratio(sources[kept], np.c_[np.real(channels), np.imag(channels)], 0))
    return float(np.logaddexp.reduce(views) - math.log(len(views)))  # any one may be the one that moves


def _log_ratio(sources: Indices, values: Real, least_variance: float) -> float:
    """A Bayes factor for values (readings, entries) = mean + an effect of the source + noise, all Gaussian.

    With K = I + contrast · [same source], and the mean and the noise's size integrated out, the likelihood is
    (|K| · 1ᵀK⁻¹1 · misfit^(readings − 1))^(−entries / 2). Noise alone has a contrast of 0.
    """
    count, values = len(values), values - values.mean(axis=0)
    if count < 3 or not values.any():
        return 0.0
    kernels = np.eye(count) + np.r_[0, _CONTRASTS][:, None, None] * (sources[:, None] == sources)
    inverses = np.linalg.inv(kernels)
    sums, products = inverses.sum(axis=1), values @ values.T
    totals = sums.sum(axis=1)
    misfits = np.sum(inverses * products, axis=(1, 2)) - np.sum(sums @ products * sums, axis=1) / totals
    misfits += least_variance * (count - len(set(sources.tolist())))
    entries = min(values.shape[1], 4)  # the errors of many subcarriers are seldom independent
    logs = -entries / 2 * (np.linalg.slogdet(kernels)[1] + np.log(totals) + (count - 1) * np.log(misfits))
    return float(np.logaddexp.reduce(logs[1:]) - math.log(len(_CONTRASTS)) - logs[0])


def _report(sources: Indices, answers: list[Seen], lag: int, proven: bool) -> MeterReport:
    levels, kept = np.array([answer.power_db for answer in answers]), _changed(answers)
    if len(kept) == 1:
        return MeterReport(lag, 0.0, False, None, "no", len(answers))
    by_source = {source: levels[kept][sources[kept] == source] for source in sources[kept].tolist()}
    squares = np.sum([len(each) * (each - each[0]).var(axis=0) for each in by_source.values()], axis=0)
    noise_db = math.sqrt(squares.max() / max(len(kept) - len(by_source), 1))
    step_db = step_of([answer.power_db for answer in answers])
    honest_db = honest_change_db(step_db, noise_db)
    repeats = any(
        np.abs(by_source[source] - levels[i]).max() > honest_db if source in by_source else not honest_db
        for i, source in enumerate(sources.tolist())
        if i not in kept and source >= 0 and source != sources[i - 1]
    )
    return MeterReport(lag, noise_db, repeats, step_db, "yes" if proven else "not proven", len(answers))
