"""The blocks that each subcarrier has to itself: weights, receiver and precoders."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.jit import kernel, leaf
from controller.solvers.linalg import Real, abs2
from controller.solvers.pdd.products import ADJOINT, GRAM, PLAIN, add_row, factorise, inlined, scaled, times

_NEWTON_STEPS = 40
_NEAR = 1e-3  # a relative change of ν that is small enough to follow along the tangent


@kernel
def update_weights(a: Complex, s: Real, noise: float, root: Complex) -> None:
    """W = E⁻¹ = I + AᴴΔ²A / σ² at the MMSE receiver. a (N, L), s (N,); writes Cᴴ to root (L, L)."""
    antennas, streams = a.shape
    heard = np.empty(a.shape, np.complex128)
    for n in range(antennas):
        add_row(complex(s[n] * s[n] / noise), a, n, False, heard, n, 0)
    w = times(a, heard, GRAM)
    for i in range(streams):
        w[i, i] += 1.0
    factorise(w, 1.0)
    for i in range(streams):
        for j in range(streams):
            root[i, j] = w[i, j] if j >= i else 0j


@leaf
def update_receiver(a: Complex, s: Real, noise: float, root: Complex, receiver: Complex) -> None:
    """U = (σ²I + ΔAAᴴΔ)⁻¹ΔA = ΔA W⁻¹ / σ². Writes V = C⁻¹ AᴴΔ / σ² to receiver (L, N)."""
    antennas, streams = a.shape
    gain = 1.0 / noise
    for i in range(streams):
        for n in range(antennas):
            receiver[i, n] = scaled(a[n, i].conjugate(), s[n] * gain)
        for k in range(i):
            add_row(-root[k, i].conjugate(), receiver, k, True, receiver, i, 0)
        add_row(complex(1.0 / root[i, i].real), receiver, i, False, receiver, i, 0)


@leaf
def combine(receiver: Complex, s: Real, r: Complex) -> None:
    """r (L, N) = R = VΔ."""
    for i in range(r.shape[0]):
        for n in range(r.shape[1]):
            r[i, n] = scaled(receiver[i, n], s[n])


@kernel
def update_precoders(
    r: Complex, root: Complex, f: Complex, users: Indices, streams: Indices, multipliers: Real, p: Complex
) -> None:
    """P_k = argmin ‖O_k P_k − Cᴴ[:, streams of k]‖² over ‖P_k‖ ≤ 1, with O = R F (L, U), in p (U, L).

    That is (O_kᴴO_k + νI)⁻¹ O_kᴴ Cᴴ[:, streams of k], where ν = 0 or ‖P_k‖ = 1. Newton's method on
    1 / ‖P_k(ν)‖ = 1 starts from multipliers (K,), and leaves ν there.
    """
    o = times(r, f, PLAIN)
    gram, aim = times(o, o, GRAM), times(o, root, ADJOINT)
    for k in range(len(multipliers)):
        first, size, start = users[k], users[k + 1] - users[k], streams[k]
        count, trace = streams[k + 1] - start, 0.0
        for i in range(first, first + size):
            trace += gram[i, i].real
        if not trace > 1e-200:  # no chain hears this user, so every precoder is a minimiser
            continue
        floor = 1e-12 * trace  # stands for ν = 0, and picks the least P where the matrix is singular
        nu, change, power = max(multipliers[k], floor), 0.0, 0.0
        lower = np.empty((size, size), np.complex128)
        block, tangent = np.empty((size, count), np.complex128), np.empty((size, count), np.complex128)
        for _ in range(_NEWTON_STEPS):
            for i in range(size):
                for j in range(i + 1):
                    lower[i, j] = gram[first + j, first + i].conjugate()
                lower[i, i] += nu
                for j in range(count):
                    block[i, j] = aim[first + i, start + j]
            power, slope = _solve_shifted(lower, block, tangent)
            change = max((math.sqrt(power) - 1.0) * power / slope, floor - nu)
            nu = max(nu + change, floor)
            if abs(change) <= _NEAR * nu:
                break
        multipliers[k] = nu
        for i in range(size):
            for j in range(count):
                block[i, j] -= scaled(tangent[i, j], change)
        scale = 1.0 / math.sqrt(max(_power(block), 1.0))
        for i in range(size):
            for j in range(count):
                # A dying stream would end in subnormal numbers, which are very slow.
                p[first + i, start + j] = scaled(block[i, j], scale) if abs2(block[i, j]) > 1e-60 else 0j


@inlined
def _solve_shifted(c: Complex, block: Complex, tangent: Complex) -> tuple[float, float]:
    """block = P = c⁻¹ block and tangent = c⁻¹P, from c's lower triangle. Returns ‖P‖² and tr(Pᴴc⁻¹P).

    c = L D Lᴴ needs no square root. L overwrites c, with 1/D on the diagonal and L D above it.
    """
    size = np.uint64(len(c))
    for i in range(size):
        pivot = shifted = c[i, i].real
        for j in range(i):
            z = c[i, j]
            for k in range(j):
                z -= c[k, i] * c[j, k].conjugate()
            c[j, i], c[i, j] = z, scaled(z, c[j, j].real)
            pivot -= abs2(z) * c[j, j].real
        c[i, i] = 1.0 / max(pivot, 1e-15 * shifted)
    _substitute(c, block, block)
    slope = _substitute(c, block, tangent)
    return _power(block), slope + 1e-300


@inlined
def _substitute(c: Complex, source: Complex, out: Complex) -> float:
    """out = (L D Lᴴ)⁻¹ source. Returns tr(sourceᴴ out)."""
    size, one, energy = np.uint64(len(c)), np.uint64(1), 0.0
    for i in range(size):
        for j in range(out.shape[1]):
            z = source[i, j]
            for k in range(i):
                z -= c[i, k] * out[k, j]
            out[i, j] = z
            energy += abs2(z) * c[i, i].real
    for back in range(size):
        row = size - one - back
        for j in range(out.shape[1]):
            z = scaled(out[row, j], c[row, row].real)
            for k in range(row + one, size):
                z -= c[k, row].conjugate() * out[k, j]
            out[row, j] = z
    return energy


@inlined
def _power(block: Complex) -> float:
    total = 0.0
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            total += abs2(block[i, j])
    return total
