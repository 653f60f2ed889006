"""The blocks of the antenna selection: s̄ and s."""

from __future__ import annotations

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.jit import kernel
from controller.solvers.linalg import Real
from controller.solvers.pdd.products import GRAM, factorise, substitute, times, transposed
from controller.solvers.problem import Reach
from controller.solvers.selection import assign


@kernel
def heaviest_selection(weights: Real, reach: Reach) -> Indices:
    """(T,) each chain's antenna, for the reachable selection with the largest sum of weights (N,).

    The reachable selections are the bases of a matroid, so it is exact to take antennas by falling weight.
    """
    chains, count = reach.shape
    antennas, untried = np.empty(chains, np.int64), np.empty(count, np.int64)
    for t in range(chains):
        antennas[t] = -1
    for n in range(count):
        untried[n] = n
    placed = 0
    while placed < chains and count:
        best = 0
        for i in range(count):
            if weights[untried[i]] > weights[untried[best]]:
                best = i
        placed += assign(reach, antennas, untried[best])
        count -= 1
        untried[best] = untried[count]
    return antennas


@kernel
def update_selection_copy(
    s: Real, mu: Real, lam: Real, rho: float, reach: Reach, binary: bool, s_bar: Real
) -> None:
    """s̄ = argmin Σ (ā s̄² − 2 b̄ s̄) = b̄ / ā, with ā = 1 + s² and b̄ = s + ρμ + s² + ρλs, all (N,).

    If `binary`, s̄ ranges over the reachable selections, and takes the one that is heaviest in 2b̄ − ā.
    """
    for n in range(len(s)):
        a, b = 1.0 + s[n] * s[n], s[n] + rho * mu[n] + s[n] * s[n] + rho * lam[n] * s[n]
        s_bar[n] = 2.0 * b - a if binary else b / a
    if binary:
        chosen = heaviest_selection(s_bar, reach)
        for n in range(len(s)):
            s_bar[n] = 0.0
        for t in range(len(chosen)):
            s_bar[chosen[t]] = 1.0


@kernel
def update_selection(
    a: Complex,
    receiver: Complex,
    noise: float,
    chains: int,
    s_bar: Real,
    xi: float,
    mu: Real,
    lam: Real,
    rho: float,
    s: Real,
) -> float:
    """s = argmin sᵀQs − sᵀg = Q⁻¹g / 2, for a (S, N, L) and receiver (S, L, N). Returns the largest move.

        Q = mean Re{(U W Uᴴ) ⊙ (A Aᴴ)ᵀ} + (11ᵀ + I + diag(1 − s̄)²) / 2ρ
        g = 2 mean Re diag(U W Aᴴ) − [(ρξ − T) 1 + (ρμ − s̄) + ρ (1 − s̄) ⊙ λ] / ρ

    U and W must be up to date, for it uses U W = ΔA / σ².
    """
    antennas, c, share = np.uint64(len(s)), 0.5 / rho, 1.0 / len(a)
    q, half_g = np.empty((len(s), len(s)), np.complex128), np.empty(len(s), np.complex128)
    for n in range(antennas):
        off = 1.0 - s_bar[n]
        half_g[n] = c * (chains + s_bar[n]) - 0.5 * (xi + mu[n] + off * lam[n])
        for m in range(n, antennas):
            q[n, m] = c
        q[n, n] = c * (2.0 + off * off)
    for sub in range(len(a)):
        at = transposed(a[sub])
        weighted, signal = times(receiver[sub], receiver[sub], GRAM), times(at, at, GRAM)
        for n in range(antennas):
            half_g[n] += share * s[n] * signal[n, n].real / noise
            for m in range(n, antennas):
                q[n, m] += share * (weighted[n, m] * signal[n, m]).real
    factorise(q, c)
    substitute(q, half_g)
    largest = 0.0
    for n in range(antennas):
        largest = max(largest, abs(half_g[n].real - s[n]))
        s[n] = half_g[n].real
    return largest
