"""The kernels of one outer round: block coordinate descent, the violation and the duals."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex
from controller.solvers.clock import expired
from controller.solvers.jit import kernel, leaf
from controller.solvers.linalg import abs2, copy
from controller.solvers.pdd.antennas import update_selection, update_selection_copy
from controller.solvers.pdd.phases import (
    DENSE_ELEMENTS,
    misfit,
    penalty_pull,
    reflect,
    solve_phases_dense,
    solve_phases_low_rank,
    update_codes,
)
from controller.solvers.pdd.products import PLAIN, times, transposed
from controller.solvers.pdd.variables import Dual, Primal
from controller.solvers.pdd.wmmse import combine, update_precoders, update_receiver, update_weights
from controller.solvers.problem import Problem

_CG_TOLERANCE = 0.03  # each step goes on from the last, so what one solve leaves is not lost


@kernel
def descend(
    problem: Problem,
    x: Primal,
    dual: Dual,
    rho: float,
    rho_phi: float,
    noise: float,
    binary: bool,
    steps: int,
    settled: float,
    deadline: float,
) -> int:
    """Pass over the blocks W, U, s̄, s, φ, v and P until no s or φ moves by more than `settled`.

    Returns the number of passes, at most `steps`. None but the first starts after the deadline.
    """
    g, h, cascade, direct, states = problem.g, problem.h, problem.cascade, problem.direct, problem.states
    users, streams, reach = problem.user_offsets, problem.stream_offsets, problem.reach
    root, receiver, s, s_bar, phi, codes, p, multipliers, a = x
    xi, mu, lam, tau = dual
    r, e = np.empty(receiver.shape, np.complex128), np.empty(root.shape, np.complex128)
    move = np.empty(len(phi), np.complex128)
    dense = g.shape[1] if g.shape[1] <= DENSE_ELEMENTS else 0
    gt = np.empty((len(g), g.shape[2], dense), np.complex128)
    ht = np.empty((len(h), h.shape[2], dense), np.complex128)
    for sub in range(len(a) if dense else 0):
        copy(transposed(g[sub]), gt[sub])
        copy(transposed(h[sub]), ht[sub])
    for step in range(steps):
        for sub in range(len(a)):
            update_weights(a[sub], s, noise, root[sub])
            update_receiver(a[sub], s, noise, root[sub], receiver[sub])
        update_selection_copy(s, mu, lam, rho, reach, binary, s_bar)
        moved = update_selection(a, receiver, noise, len(reach), s_bar, xi[0], mu, lam, rho, s) ** 2
        for sub in range(len(a)):
            combine(receiver[sub], s, r[sub])
            misfit(r[sub], a[sub], root[sub], e[sub])
        penalty_pull(phi, codes, states, tau, rho_phi, move)
        if dense:
            solve_phases_dense(gt, ht, r, e, p, rho_phi, move)
        else:
            solve_phases_low_rank(g, h, cascade, r, e, p, rho_phi, move, _CG_TOLERANCE, deadline)
        for m in range(len(phi)):
            phi[m] += move[m]
            moved = max(moved, abs2(move[m]))
        update_codes(phi, tau, states, rho_phi, codes)
        for sub in range(len(a)):
            f = reflect(g[sub], h[sub], cascade[sub], phi)
            for n in range(f.shape[0]):
                for u in range(f.shape[1]):
                    f[n, u] += direct[sub, n, u]
            update_precoders(r[sub], root[sub], f, users, streams, multipliers[sub], p[sub])
            copy(times(f, p[sub], PLAIN), a[sub])
        if not moved > settled * settled or expired(deadline):
            return step + 1
    return steps


@leaf
def violation(x: Primal, states: Complex, chains: int) -> float:
    """h = the largest of |Σs − T|, |s − s̄|, |s (1 − s̄)| and |φ − v|. Infinite if one is not a number."""
    s, s_bar, phi, codes = x.s, x.s_bar, x.phi, x.codes
    worst = total = gaps = 0.0
    for n in range(len(s)):
        total += s[n]
        worst = max(worst, abs(s[n] - s_bar[n]), abs(s[n] * (1.0 - s_bar[n])))
    for m in range(len(phi)):
        gap = math.sqrt(abs2(phi[m] - states[codes[m]]))
        worst, gaps = max(worst, gap), gaps + gap
    # Under the kernels' fast-math flags, math.isfinite is always true.
    return max(worst, abs(total - chains)) if abs(total) + gaps < math.inf else math.inf


@leaf
def update_duals(x: Primal, dual: Dual, states: Complex, chains: int, rho: float, rho_phi: float) -> None:
    """ξ += (Σs − T)/ρ, μ += (s − s̄)/ρ, λ += s ⊙ (1 − s̄)/ρ and τ += (φ − v)/ρ_φ."""
    s, s_bar, phi, codes = x.s, x.s_bar, x.phi, x.codes
    xi, mu, lam, tau = dual
    total = 0.0
    for n in range(len(s)):
        total += s[n]
        mu[n] += (s[n] - s_bar[n]) / rho
        lam[n] += s[n] * (1.0 - s_bar[n]) / rho
    xi[0] += (total - chains) / rho
    for m in range(len(phi)):
        tau[m] += (phi[m] - states[codes[m]]) * (1.0 / rho_phi)
