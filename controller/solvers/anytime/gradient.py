"""The rate of one design on one subcarrier and its gradients, with the streams across the lanes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.anytime.jit import inlined, kernel, leaf
from controller.solvers.anytime.lanes import (
    WIDTH,
    Lanes,
    add_up,
    conj,
    empty,
    entry,
    fma,
    set_entry,
    spread,
)
from controller.solvers.linalg import cholesky


class Scratch(NamedTuple):
    """A row of L streams takes B blocks, and one of U user antennas C."""

    by_antenna: Lanes  # (U, B) P, zero off its diagonal blocks
    by_stream: Lanes  # (L, C) Pᵀ
    solved: Lanes  # (T, B) A = F P, then Z⁻¹A
    lower: Complex  # (T, T) Z = noise · I + A Aᴴ, then its Cholesky factor
    row: Lanes  # (C,)


@kernel
def make_scratch(chains: int, width: int, streams: int) -> Scratch:
    narrow, wide = (streams + WIDTH - 1) // WIDTH, (width + WIDTH - 1) // WIDTH
    by_antenna, by_stream = empty((width, narrow), 0j), empty((streams, wide), 0j)
    for matrix in (by_antenna, by_stream):
        for i in range(len(matrix)):
            for b in range(matrix.shape[1]):
                matrix[i, b] = spread(0j)
    lower = np.empty((chains, chains), np.complex128)
    return Scratch(by_antenna, by_stream, empty((chains, narrow), 0j), lower, empty((wide,), 0j))


@leaf
def factor(
    rows: Complex, precoder: Complex, users: Indices, streams: Indices, noise: float, scratch: Scratch
) -> float:
    """ln det Z for F = rows (T, U), whose entries must suit single precision. Prepares `gradients`."""
    by_antenna, by_stream, precoded, lower, _ = scratch
    for k in range(len(users) - 1):
        for u in range(users[k], users[k + 1]):
            for j in range(streams[k], streams[k + 1]):
                set_entry(by_antenna[u], j, precoder[u, j])
                set_entry(by_stream[j], u, precoder[u, j])
    for t in range(len(rows)):
        for b in range(precoded.shape[1]):
            total = spread(0j)
            for u in range(rows.shape[1]):
                total = fma(total, spread(rows[t, u]), by_antenna[u, b])
            precoded[t, b] = total
    for t in range(len(rows)):
        for i in range(t + 1):
            total = spread(0j)
            for b in range(precoded.shape[1]):
                total = fma(total, precoded[t, b], conj(precoded[i, b]))
            lower[t, i] = add_up(total)
        lower[t, t] += noise
    cholesky(lower)
    rate = 0.0
    for t in range(len(rows)):
        rate += 2.0 * math.log(lower[t, t].real)
    return rate


@leaf
def gradients(
    rows: Complex, users: Indices, streams: Indices, scratch: Scratch, in_rows: Complex, in_precoder: Complex
) -> None:
    """in_rows (T, U) = Z⁻¹A Pᴴ, and the diagonal blocks of in_precoder (U, L) = Fᴴ Z⁻¹A."""
    _, by_stream, solved, lower, row = scratch
    _solve(lower, solved)
    for t in range(len(rows)):
        for c in range(len(row)):
            total = spread(0j)
            for j in range(len(by_stream)):
                total = fma(total, spread(entry(solved[t], j)), conj(by_stream[j, c]))
            row[c] = total
        for u in range(rows.shape[1]):
            in_rows[t, u] = entry(row, u)
    for k in range(len(users) - 1):
        for u in range(users[k], users[k + 1]):
            for b in range(solved.shape[1]):
                total = spread(0j)
                for t in range(len(rows)):
                    total = fma(total, conj(spread(rows[t, u])), solved[t, b])
                row[b] = total
            for j in range(streams[k], streams[k + 1]):
                in_precoder[u, j] = entry(row, j)


@inlined
def _solve(lower: Complex, columns: Lanes) -> None:
    """columns = L⁻ᴴ L⁻¹ columns."""
    for b in range(columns.shape[1]):
        for t in range(len(lower)):
            total = columns[t, b]
            for i in range(t):
                total = fma(total, spread(-lower[t, i]), columns[i, b])
            columns[t, b] = total * (1.0 / lower[t, t].real)
        for t in range(len(lower) - 1, -1, -1):
            total = columns[t, b]
            for i in range(len(lower) - 1, t, -1):
                total = fma(total, spread(-lower[i, t].conjugate()), columns[i, b])
            columns[t, b] = total * (1.0 / lower[t, t].real)
