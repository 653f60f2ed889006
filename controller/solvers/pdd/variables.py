"""The variables of the augmented Lagrangian.

With A = F(φ) P and Δ = diag(s), PDD minimises the mean over subcarriers of tr(W E) − log det W, where
E = (UᴴΔA − I)(UᴴΔA − I)ᴴ + σ² UᴴU, plus

    [(Σs − T + ρξ)² + ‖s − s̄ + ρμ‖² + ‖s ⊙ (1 − s̄) + ρλ‖²] / 2ρ + ‖φ − v + ρ_φ τ‖² / 2ρ_φ.

W and U are kept as `root` = Cᴴ, for W = C Cᴴ, and `receiver` V = Cᴴ Uᴴ. Then
tr(W E) = ‖VΔA − Cᴴ‖² + σ²‖V‖², so each other block is a least-squares problem.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.effective import effective_rows
from controller.solvers.linalg import Real
from controller.solvers.problem import Problem


class Primal(NamedTuple):
    root: Complex  # (S, L, L) Cᴴ, upper triangular
    receiver: Complex  # (S, L, N) V
    s: Real  # (N,) relaxed selection
    s_bar: Real  # (N,) its copy
    phi: Complex  # (M,) relaxed coefficients
    codes: Indices  # (M,) v = states[codes]
    p: Complex  # (S, U, L) block-diagonal precoder
    multipliers: Real  # (S, K) of each power limit, kept to start the next search
    a: Complex  # (S, N, L) F(φ) P


class Dual(NamedTuple):
    xi: Real  # (1,) for Σs = T
    mu: Real  # (N,) for s = s̄
    lam: Real  # (N,) for s ⊙ (1 − s̄) = 0
    tau: Complex  # (M,) for φ = v


def random_start(problem: Problem, seed: int) -> tuple[Primal, Dual]:
    """Random codes and precoders, an equal share of the chains for every antenna, and zero duals."""
    rng = np.random.default_rng(seed)
    (subcarriers, antennas, _), streams = problem.direct.shape, int(problem.stream_offsets[-1])
    x = Primal(
        root=np.zeros((subcarriers, streams, streams), np.complex128),
        receiver=np.zeros((subcarriers, streams, antennas), np.complex128),
        s=np.full(antennas, len(problem.reach) / antennas),
        s_bar=np.zeros(antennas),
        phi=np.empty(problem.elements, np.complex128),
        codes=rng.integers(len(problem.states), size=problem.elements),
        p=problem.even_precoders(),
        multipliers=np.zeros((subcarriers, len(problem.user_offsets) - 1)),
        a=np.empty((subcarriers, antennas, streams), np.complex128),
    )
    x.phi[:] = problem.states[x.codes]
    _fill_spare_antennas(problem, x.p, rng)
    _precode(problem, x)
    return x, Dual(np.zeros(1), np.zeros(antennas), np.zeros(antennas), np.zeros_like(x.phi))


def restart(problem: Problem, x: Primal, dual: Dual, codes: Indices, antennas: Indices, p: Complex) -> None:
    """Go back to a feasible design, with zero duals."""
    x.codes[:], x.phi[:], x.p[:], x.s[:] = codes, problem.states[codes], p, 0.0
    x.s[antennas] = 1.0
    _precode(problem, x)
    for values in dual:
        values.fill(0)


def _precode(problem: Problem, x: Primal) -> None:
    np.matmul(effective_rows(*problem[:5], x.codes, np.arange(len(x.s))), x.p, out=x.a)


def _fill_spare_antennas(problem: Problem, p: Complex, rng: np.random.Generator) -> None:
    """A stream that starts on a dead antenna alone would stay there, so mix a user's antennas if it can."""
    if p.shape[1] == p.shape[2]:
        return
    for rows, columns in zip(pairwise(problem.user_offsets), pairwise(problem.stream_offsets), strict=True):
        block = p[:, slice(*rows), slice(*columns)]
        if block.shape[1] > block.shape[2]:
            block[:] = np.exp(2j * np.pi * rng.random(block.shape[1:])) / np.sqrt(block[0].size)
