"""The blocks of the surface: φ and v.

With R = VΔ, φ minimises mean ‖R F(φ) P − Cᴴ‖² + ‖φ − v + ρτ‖² / 2ρ. So it moves by B⁻¹r, where r (M,) is
the negative gradient and B (M, M) is I / 2ρ plus a matrix of rank at most S L².

Conjugate gradients never form B, so time and memory grow linearly with M. They stop early, since the next
inner step goes on from there.
"""

from __future__ import annotations

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.clock import expired
from controller.solvers.jit import kernel, leaf
from controller.solvers.linalg import abs2
from controller.solvers.pdd.products import (
    ADJOINT,
    GRAM,
    PLAIN,
    TRANSPOSE,
    add_row,
    factorise,
    scaled,
    substitute,
    times,
    transposed,
)

DENSE_ELEMENTS = 64  # up to this M, factorising B beats conjugate gradients


@kernel
def reflect(g: Complex, h: Complex, cascade: Complex, phi: Complex) -> Complex:
    """(N, U) Σ_m φ[m] C[m], on one subcarrier."""
    weighted = np.empty(h.shape, np.complex128)
    for m in range(len(h)):
        add_row(phi[m], h, m, False, weighted, m, 0)
    total = times(g, weighted, TRANSPOSE)
    for m in range(len(cascade)):
        z = phi[m]
        for n in range(total.shape[0]):
            for u in range(total.shape[1]):
                total[n, u] += z * cascade[m, n, u]
    return total


@kernel
def misfit(r: Complex, a: Complex, root: Complex, e: Complex) -> None:
    """e (L, L) = Cᴴ − R A."""
    fit = times(r, a, PLAIN)
    for i in range(len(e)):
        for j in range(len(e)):
            e[i, j] = root[i, j] - fit[i, j]


@leaf
def penalty_pull(
    phi: Complex, codes: Indices, states: Complex, tau: Complex, rho: float, pull: Complex
) -> None:
    """pull = −(φ − v + ρτ) / 2ρ, the penalty's part of r."""
    for m in range(len(phi)):
        pull[m] = scaled(states[codes[m]] - phi[m], 0.5 / rho) - scaled(tau[m], 0.5)


@kernel
def solve_phases_dense(
    gt: Complex, ht: Complex, r: Complex, e: Complex, p: Complex, rho: float, pull: Complex
) -> None:
    """Overwrite `pull` with B⁻¹r, by Cholesky. r (S, L, N) is R and e (S, L, L) is the misfit.

    gt (S, N, M) is G and ht (S, U, M) is Hᵀ.
    With Y = RG and K = (HP)ᵀ, both (L, M): B = I / 2ρ + mean (YᴴY ⊙ KᴴK), and r = pull + mean diag(Yᴴ e K̄).
    """
    # Both sides are multiplied by S, which turns the means into sums.
    elements, c = np.uint64(len(pull)), len(r) * 0.5 / rho
    for m in range(elements):
        pull[m] = scaled(pull[m], float(len(r)))
    for sub in range(len(r)):
        y, k = times(r[sub], gt[sub], PLAIN), times(p[sub], ht[sub], TRANSPOSE)
        ey, yy, kk = times(e[sub], y, ADJOINT), times(y, y, GRAM), times(k, k, GRAM)
        for i in range(len(k)):
            for m in range(len(pull)):
                pull[m] += (ey[i, m] * k[i, m]).conjugate()
        for m in range(elements):
            for j in range(m, elements):
                yy[m, j] *= kk[m, j]
        if sub == 0:
            b = yy  # fewer matrices of this size stay in the first cache
        else:
            for row in range(len(b)):
                add_row(1 + 0j, yy, row, True, b, row, row)
    for m in range(elements):
        b[m, m] += c
    factorise(b, c)
    substitute(b, pull)


@kernel
def back_project(
    g: Complex, h: Complex, cascade: Complex, r: Complex, e: Complex, p: Complex, share: float, out: Complex
) -> None:
    """out[m] += share · tr((R C[m] P)ᴴ e), on one subcarrier."""
    z = times(p, times(e, r, ADJOINT), PLAIN)
    seen, zt = times(h, z, PLAIN), transposed(z)
    for m in range(len(g)):
        total = 0j
        for n in range(g.shape[1]):
            total += g[m, n] * seen[m, n]
        out[m] += scaled(total.conjugate(), share)
    for m in range(len(cascade)):
        total = 0j
        for n in range(zt.shape[0]):
            for u in range(zt.shape[1]):
                total += cascade[m, n, u] * zt[n, u]
        out[m] += scaled(total.conjugate(), share)


@kernel
def solve_phases_low_rank(
    g: Complex,
    h: Complex,
    cascade: Complex,
    r: Complex,
    e: Complex,
    p: Complex,
    rho: float,
    pull: Complex,
    tolerance: float,
    deadline: float,
) -> None:
    """Overwrite `pull` with B⁻¹r by conjugate gradients, until the residual is `tolerance` times r.

    B is never formed. A product with it costs O(S M N U), and its low rank bounds how many are needed.
    """
    elements, share = len(pull), 1.0 / len(r)
    work = np.empty((3, elements), np.complex128)
    residual, direction, image = work[0], work[1], work[2]
    for m in range(elements):
        residual[m], direction[m], pull[m] = pull[m], 0j, 0j
    for sub in range(len(r)):
        back_project(g[sub], h[sub], cascade[sub], r[sub], e[sub], p[sub], share, residual)
    first = last = 0.0
    for step in range(2 * min(elements, e.size + 1)):
        energy = curvature = 0.0
        for m in range(elements):
            energy += abs2(residual[m])
        if step == 0:
            first = last = energy
        if energy <= tolerance * tolerance * first or expired(deadline):
            break
        for m in range(elements):
            direction[m] = residual[m] + scaled(direction[m], energy / last)
            image[m] = scaled(direction[m], 0.5 / rho)
        for sub in range(len(r)):
            change = times(
                times(r[sub], reflect(g[sub], h[sub], cascade[sub], direction), PLAIN), p[sub], PLAIN
            )
            back_project(g[sub], h[sub], cascade[sub], r[sub], change, p[sub], share, image)
        for m in range(elements):
            curvature += (direction[m].conjugate() * image[m]).real
        if not curvature > 0.0:
            break
        for m in range(elements):
            pull[m] += scaled(direction[m], energy / curvature)
            residual[m] -= scaled(image[m], energy / curvature)
        last = energy


@leaf
def update_codes(phi: Complex, tau: Complex, states: Complex, rho: float, codes: Indices) -> None:
    """v[m] = the state nearest to φ[m] + ρτ[m], for any table of states (2^Q,)."""
    for m in range(len(phi)):
        aim = phi[m] + scaled(tau[m], rho)
        best = codes[m]
        least = abs2(aim - states[best])
        for code in range(len(states)):
            distance = abs2(aim - states[code])
            if distance < least:
                best, least = code, distance
        codes[m] = best
