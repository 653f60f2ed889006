"""A design in the solvers' units, scored in double precision."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.model import Complex, Design, Indices
from controller.solvers.effective import effective_rows, rate
from controller.solvers.problem import Problem
from controller.solvers.scaling import limit_power
from controller.solvers.waterfilling import water_fill

LEAST_GAIN = 1e-9  # relative; less is no reason to move a board
_FILLING_ROUNDS = 3


@dataclass
class Candidate:
    """The searches write its arrays in place, before `nats` is first read."""

    problem: Problem
    codes: Indices
    antennas: Indices
    precoders: Complex

    @classmethod
    def blank(cls, problem: Problem) -> Candidate:
        codes, antennas = np.empty(problem.elements, np.int64), np.empty(len(problem.reach), np.int64)
        return cls(problem, codes, antennas, problem.even_precoders())

    @classmethod
    def of_design(cls, problem: Problem, design: Design) -> Candidate | None:
        """None if the switch may no longer make its selection."""
        if not problem.reach[np.arange(len(design.antennas)), design.antennas].all():
            return None
        precoders = problem.joined(design.precoders)
        return cls(problem, design.codes.astype(np.int64), design.antennas.astype(np.int64), precoders)

    def copy(self) -> Candidate:
        return Candidate(self.problem, self.codes.copy(), self.antennas.copy(), self.precoders.copy())

    @cached_property
    def _rows(self) -> Complex:
        p = self.problem
        return effective_rows(p.g, p.h, p.cascade, p.direct, p.states, self.codes, self.antennas)

    @cached_property
    def nats(self) -> float:
        users, streams = self.problem.user_offsets, self.problem.stream_offsets
        return rate(self._rows, limit_power(self.precoders, users, streams), users, streams)

    def fill_water(self, deadline: float) -> None:
        users, streams = self.problem.user_offsets, self.problem.stream_offsets
        water_fill(self._rows, self.precoders, users, streams, _FILLING_ROUNDS, deadline)

    def has_modes_below(self, share: float) -> bool:
        """Whether a mode stands above the noise, yet holds less than this share of the received power."""
        heard = self._rows[0] @ self.precoders[0]
        if (ceiling := share * np.vdot(heard, heard).real) <= 1:
            return False
        gains = np.linalg.svd(heard, compute_uv=False) ** 2
        return bool(np.any((gains > 1) & (gains < ceiling)))

    def or_better(self, other: Candidate) -> Candidate:
        return other if other.nats > self.nats * (1 + LEAST_GAIN) else self
