"""Vectorised products and Cholesky factors, on which PDD spends most of its time."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex
from controller.solvers.jit import kernel, leaf
from controller.solvers.pdd.tile import TILE, tile

PLAIN, TRANSPOSE, ADJOINT, GRAM = range(4)


@kernel
def times(a: Complex, b: Complex, form: int) -> Complex:
    """a b, aᵀb or aᴴb. GRAM is aᴴb with only the upper triangle filled in."""
    flip, sign = form != PLAIN, -1.0 if form >= ADJOINT else 1.0
    rows, (count, columns) = a.shape[1] if flip else a.shape[0], b.shape
    out = np.empty((rows, columns), np.complex128)
    if columns >= TILE:
        for i in range(0, rows, TILE):
            for j in range(i if form == GRAM else 0, columns, TILE):
                tile(a, flip, sign, count, b, out, i, min(j, columns - TILE))
        return out
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(count):
                z = a[k, i] if flip else a[i, k]
                total += complex(z.real, sign * z.imag) * b[k, j]
            out[i, j] = total
    return out


@kernel
def transposed(a: Complex) -> Complex:
    out = np.empty((a.shape[1], a.shape[0]), np.complex128)
    for i in range(len(out)):
        for j in range(len(a)):
            out[i, j] = a[j, i]
    return out


@kernel
def factorise(a: Complex, floor: float) -> None:
    """Overwrite the upper triangle of a = RᴴR with R. No squared pivot falls below `floor`."""
    size, one = len(a), np.uint64(1)  # unsigned indices need no test for wrapping round
    end, above = np.uint64(size), np.empty(a.shape, np.complex128)
    for first in range(0, size, TILE):
        if first:
            for start in range(first, size, TILE):
                tile(a, True, -1.0, first, a, above, first, min(start, size - TILE))
        for i in range(np.uint64(first), np.uint64(min(first + TILE, size))):
            if first:
                for j in range(i, end):
                    a[i, j] -= above[i, j]
            for k in range(np.uint64(first), i):
                z = a[k, i].conjugate()
                for j in range(i, end):
                    a[i, j] -= z * a[k, j]
            pivot = math.sqrt(max(a[i, i].real, floor))
            a[i, i], inverse = pivot, 1.0 / pivot
            for j in range(i + one, end):
                a[i, j] = scaled(a[i, j], inverse)


@leaf
def scaled(z: complex, factor: float) -> complex:
    """z · factor, which numba would do as a product of two complex numbers."""
    return complex(z.real * factor, z.imag * factor)


@leaf
def substitute(r: Complex, x: Complex) -> None:
    """Overwrite the vector x with (RᴴR)⁻¹ x, for R from `factorise`."""
    size, one = np.uint64(len(x)), np.uint64(1)
    for i in range(size):
        z = x[i] = scaled(x[i], 1.0 / r[i, i].real)
        for k in range(i + one, size):
            x[k] -= r[i, k].conjugate() * z
    for back in range(size):
        i = size - one - back
        total = 0j
        for k in range(i + one, size):
            total += r[i, k] * x[k]
        x[i] = scaled(x[i] - total, 1.0 / r[i, i].real)
