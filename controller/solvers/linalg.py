"""Small dense complex linear algebra, in place and in plain loops.

At these sizes a call to LAPACK costs more than the arithmetic.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex
from controller.solvers.jit import inlined, leaf

Real = NDArray[np.float64]

_JACOBI_SWEEPS = 30


@leaf
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@leaf
def copy(source: Complex, target: Complex) -> None:
    """target = source, for matrices. Slice assignment takes seconds to compile."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@inlined
def energy(rows: Complex, i: int) -> float:
    """‖rows[i]‖²."""
    total = 0.0
    for j in range(rows.shape[1]):
        total += abs2(rows[i, j])
    return total


@leaf
def cholesky(matrix: Complex) -> None:
    """Overwrite the lower triangle of a positive definite matrix with L, where L Lᴴ = matrix.

    A pivot that rounding has wiped out is raised to rounding level, so L stays finite.
    """
    for j in range(len(matrix)):
        floor = 1e-15 * abs(matrix[j, j].real) + 1e-300
        inverse = 0.0
        for i in range(j, len(matrix)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k].conjugate()
            if i == j:
                matrix[j, j] = math.sqrt(max(total.real, floor))
                inverse = 1.0 / matrix[j, j].real
            else:
                matrix[i, j] = total * inverse


@inlined
def deflate(rows: Complex, i: int, pivot: int, root: float) -> complex:
    """Multiply rows[i] by (I + pᴴp)^(−1/2), with p = rows[pivot] and root = √(1 + ‖p‖²).

    This is one Householder step on [I, rows]. Returns rows[i]·pᴴ / root, as it was before.
    """
    overlap = 0j
    for j in range(rows.shape[1]):
        overlap += rows[i, j] * rows[pivot, j].conjugate()
    overlap *= 1.0 / root
    step = overlap * (1.0 / (root + 1.0))
    for j in range(rows.shape[1]):
        rows[i, j] -= step * rows[pivot, j]
    return overlap


@leaf
def gram_factor(rows: Complex, lower: Complex) -> float:
    """ln det(I + A Aᴴ), and its Cholesky factor in `lower` (R, T), for A the first T of the R rows.

    A Aᴴ is never formed, so this stays exact at high SNR and low rank. `rows` is overwritten. A further
    row b gets lower[b] = b Aᴴ L⁻ᴴ, and is left with the energy b (I + AᴴA)⁻¹ bᴴ.
    """
    total = 0.0
    for j in range(lower.shape[1]):
        gain = energy(rows, j)
        total += math.log1p(gain)
        root = math.sqrt(1.0 + gain)
        lower[j, j] = root
        for i in range(j + 1, len(rows)):
            lower[i, j] = deflate(rows, i, j, root)
    return total


@leaf
def eigh(matrix: Complex, size: int, values: Real, vectors: Complex) -> None:
    """Eigenvalues, largest first, and eigenvectors in columns, of the Hermitian matrix[:size, :size].

    Cyclic Jacobi. Both triangles must be filled, and are overwritten.
    """
    for i in range(size):
        values[i] = matrix[i, i].real
        for j in range(size):
            vectors[i, j] = 1.0 if i == j else 0.0
    for _ in range(_JACOBI_SWEEPS):
        settled = True
        for p in range(size):
            for q in range(p + 1, size):
                if abs2(matrix[p, q]) > 1e-30 * (values[p] * values[p] + values[q] * values[q]) + 1e-300:
                    _rotate(matrix, size, values, vectors, p, q)
                    settled = False
        if settled:
            break
    for p in range(size):
        for q in range(p + 1, size):
            if values[q] > values[p]:
                values[p], values[q] = values[q], values[p]
                for i in range(size):
                    vectors[i, p], vectors[i, q] = vectors[i, q], vectors[i, p]


@inlined
def _rotate(matrix: Complex, size: int, values: Real, vectors: Complex, p: int, q: int) -> None:
    """The Jacobi rotation that zeroes matrix[p, q]. The diagonal lives in `values`."""
    coupling = abs2(matrix[p, q])
    gap = 0.5 * (values[q] - values[p])
    slope = 1.0 / (gap + math.copysign(math.sqrt(gap * gap + coupling), gap))
    shift = slope * coupling
    cosine = 1.0 / math.sqrt(1.0 + slope * shift)
    sine = matrix[p, q] * (slope * cosine)
    values[p] -= shift
    values[q] += shift
    matrix[p, q] = matrix[q, p] = 0.0
    for i in range(size):
        x, y = vectors[i, p], vectors[i, q]
        vectors[i, p], vectors[i, q] = cosine * x - sine.conjugate() * y, sine * x + cosine * y
        if i != p and i != q:
            x, y = matrix[i, p], matrix[i, q]
            matrix[i, p], matrix[i, q] = cosine * x - sine.conjugate() * y, sine * x + cosine * y
            matrix[p, i], matrix[q, i] = matrix[i, p].conjugate(), matrix[i, q].conjugate()
