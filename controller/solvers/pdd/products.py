"""Vectorised products and Cholesky factors, on which PDD spends most of its time."""

from __future__ import annotations

import math

import numpy as np
from numba.extending import register_jitable

from controller.model import Complex
from controller.solvers.jit import kernel, leaf
from controller.solvers.numba_internals import accepted
from controller.solvers.pdd.tile import TILE, strip, tile

PLAIN, TRANSPOSE, ADJOINT, GRAM = range(4)

# For a few instructions that a call, with all its array arguments, would outweigh.
inlined = register_jitable(error_model="numpy", **accepted(forceinline=True, _nrt=False))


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
    """Overwrite the upper triangle of a = RᴴR with R, and spoil the rest. Pivots² stay above `floor`."""
    size, above = len(a), np.empty(a.shape, np.complex128)
    for first in range(0, size, TILE):
        if first:
            for start in range(first, size, TILE):
                tile(a, True, -1.0, first, a, above, first, min(start, size - TILE))
        for i in range(first, min(first + TILE, size)):
            if first:
                add_row(-1 + 0j, above, i, True, a, i, first)
            for k in range(first, i):
                add_row(-a[k, i].conjugate(), a, k, True, a, i, first)
            pivot = math.sqrt(max(a[i, i].real, floor))
            add_row(complex(1.0 / pivot), a, i, False, a, i, first)
            a[i, i] = pivot


@inlined
def add_row(z: complex, b: Complex, k: int, add: bool, out: Complex, i: int, start: int) -> None:
    """out[i, start:] = z b[k, start:], plus what it held if `add`."""
    j = start
    while j + TILE <= out.shape[1]:
        strip(z, b, k, add, out, i, j)
        j += TILE
    while j < out.shape[1]:
        out[i, j] = z * b[k, j] + (out[i, j] if add else 0j)
        j += 1


@leaf
def scaled(z: complex, factor: float) -> complex:
    """z · factor, which numba would do as a product of two complex numbers."""
    return complex(z.real * factor, z.imag * factor)


@leaf
def substitute(r: Complex, x: Complex) -> None:
    """Overwrite the vector x with (RᴴR)⁻¹ x, for R from `factorise`."""
    size, one = np.uint64(len(x)), np.uint64(1)  # unsigned indices need no test for wrapping round
    for i in range(size):
        z = x[i] = scaled(x[i], 1.0 / r[i, i].real)
        for k in range(i + one, size):
            x[k] -= r[i, k].conjugate() * z
    for back in range(size):
        j = size - one - back
        z = x[j] = scaled(x[j], 1.0 / r[j, j].real)
        for k in range(j):
            x[k] -= r[k, j] * z
