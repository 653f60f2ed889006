"""Our own solver: it holds a design at once, and improves it until its budget ends.

This module shares the time among the steps of docs/solvers.md: a glide is the quick gradient search, and a
cooling is one run of annealing. Both work in single precision, so they assume a noise that keeps the SNR
within its reach. Designs are compared in double precision, at the true noise. Where the assumed noise hides
modes that carry rate, as with a strong line of sight, most of the time goes to glides and exact ascents.
"""

from __future__ import annotations

import itertools
import math
import time

import numpy as np

from controller.model import Design
from controller.solvers.anytime.algebra import MOST_SNR
from controller.solvers.anytime.annealing import anneal
from controller.solvers.anytime.candidate import Candidate
from controller.solvers.anytime.gliding import glide
from controller.solvers.ascent import ascend
from controller.solvers.problem import Problem
from controller.solvers.request import Request

_LONGEST_COOLING = 100  # sweeps; a longer one gains less than another does
_SWEEPS_WITHOUT_BUDGET = 300
_FEWEST_SWEEPS = 4  # in less time, more glides are worth more
_SWEEPS_FOR_FULL_HEAT = 16
_HEAT, _GENTLE_HEAT = 0.7, 0.35
_HELD_SHARE = 0.35  # of the time, to go on from the design on the boards
_RESTARTS_WITHOUT_BUDGET = 24
_BLIND_SHARE = 0.2  # of the time, for coolings that cannot see every mode
_ASCENT_SHARE = 0.05  # it also absorbs the scores after a cooling, which find the caches cold
_LANE_MULTIPLY_S = 2e-9  # only plans the searches; they keep time by the clock


def run(problem: Problem, request: Request) -> Design:
    search = _Search(problem, request)
    search.spend(request.deadline)
    best = search.best
    return problem.finish(
        best.codes, best.antennas, best.precoders, trace={"sweeps": np.array([search.sweeps])}
    )


class _Search:
    best: Candidate

    def __init__(self, problem: Problem, request: Request) -> None:
        self.sweeps = 0.0
        self._problem = problem
        self._seed = request.seed + request.frames_before * 0x51ED270B9
        self._held = Candidate.of_design(problem, request.current) if request.current else None
        self._cooling = min(_LONGEST_COOLING, 4 + 3 * problem.elements)  # few elements settle sooner
        self._score_s = problem.finish_s
        subcarriers, _, width = problem.direct.shape
        chains = len(problem.reach)
        multiplies = chains * (3 * width + 5 * chains) * (5 if problem.cascade.shape[1] else 1)
        self._sweep_s = _LANE_MULTIPLY_S * subcarriers * (problem.elements + 8) * (multiplies + 60)

    def spend(self, deadline: float) -> None:
        started = time.perf_counter()
        if self._held is None:
            self.best = self._glide(deadline)
        else:
            self.best = self._held.or_better(self._glide(deadline - 2 * self._score_s))
        glide_s = time.perf_counter() - started
        sweeps_left = self._sweeps_until(deadline)
        ending = deadline
        if deadline < math.inf and sweeps_left >= _FEWEST_SWEEPS:
            ending -= _ASCENT_SHARE * (deadline - started)
        if sweeps_left >= _SWEEPS_FOR_FULL_HEAT and self.best.has_modes_below(1 / MOST_SNR):
            self._cool_until(_part(ending, _BLIND_SHARE))
            self._restart_exactly_until(ending)
        elif sweeps_left >= _FEWEST_SWEEPS:
            self._cool_until(ending)
        while deadline < math.inf and time.perf_counter() + glide_s + 2 * self._score_s < ending:
            self.best = self.best.or_better(self._glide(ending - self._score_s))
        if self._sweeps_until(deadline) > 1:
            self._ascend(self.best.copy(), deadline)

    def _restart_exactly_until(self, ending: float) -> None:
        """For a channel whose weak modes matter, but are lost in the noise that a cooling assumes."""
        for _ in range(_RESTARTS_WITHOUT_BUDGET) if ending == math.inf else itertools.count():
            if self._sweeps_until(ending) < _FEWEST_SWEEPS:
                break
            self._ascend(self._glide(_part(ending, 0.5)), ending)

    def _ascend(self, new: Candidate, ending: float) -> None:
        ascend(self._problem, new.codes, new.antennas, new.precoders, ending - self._score_s)
        self.best = self.best.or_better(new)

    def _cool_until(self, ending: float) -> None:
        """The first cooling goes on from the best design. Later ones start afresh, for variety."""
        if ending == math.inf:
            for cooling in range(_SWEEPS_WITHOUT_BUDGET // self._cooling):
                self._cool(cooling > 0, _HEAT, ending)
            return
        if self._held is not None:
            plenty = self._sweeps_until(ending) > 2 * _SWEEPS_FOR_FULL_HEAT
            self._cool(False, _GENTLE_HEAT, _part(ending, _HELD_SHARE) if plenty else ending)
        while (sweeps := self._sweeps_until(ending)) >= _FEWEST_SWEEPS:
            coolings, long = max(1, round(sweeps / self._cooling)), sweeps >= _SWEEPS_FOR_FULL_HEAT
            self._cool(long and self.sweeps > 0, _HEAT if long else _GENTLE_HEAT, _part(ending, 1 / coolings))

    def _cool(self, afresh: bool, heat: float, ending: float) -> None:
        new = self.best.copy()
        if afresh:
            new.precoders = self._problem.even_precoders()
        sweeps = self._cooling * (1 if ending == math.inf else 2)
        arrays = (new.codes, new.antennas, new.precoders)
        until = ending - 3 * self._score_s
        self.sweeps += anneal(self._problem, *arrays, afresh, heat, self._next_seed(), sweeps, until)
        new.fill_water(ending - self._score_s)
        self.best = self.best.or_better(new)

    def _glide(self, deadline: float) -> Candidate:
        new = Candidate.blank(self._problem)
        glide(self._problem, new.codes, new.antennas, new.precoders, self._next_seed(), deadline)
        return new

    def _sweeps_until(self, ending: float) -> float:
        return (ending - time.perf_counter() - 3 * self._score_s) / self._sweep_s

    def _next_seed(self) -> int:
        self._seed = (self._seed * 0x9E3779B97F4A7C15 + 1) % 2**63
        return self._seed


def _part(ending: float, fraction: float) -> float:
    now = time.perf_counter()
    return now + fraction * (ending - now)
