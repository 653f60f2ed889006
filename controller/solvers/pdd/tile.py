"""The innermost steps of complex matrix arithmetic, in vector registers.

numba does not vectorise short complex loops, and at these sizes a call to BLAS costs as much as its sums.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 4
_VECTOR = ir.VectorType(ir.DoubleType(), 2 * TILE)
_ZERO = ir.Constant(_VECTOR, None)


@intrinsic
def tile(
    typing_context: Any, a: Any, flip: Any, sign: Any, count: Any, b: Any, out: Any, i: Any, j: Any
) -> Any:
    """out[r, j : j + TILE] = Σ_{k < count} z[r, k] b[k, j : j + TILE], for TILE rows r from i.

    z is a, or aᵀ if `flip`, with its imaginary part times `sign`. The matrices are C-contiguous complex128.
    Rows past the end of `out` are skipped; the columns must exist.
    """
    if not _supported(a, b, out):
        return None
    index = types.intp
    return types.void(a, types.boolean, types.float64, index, b, out, index, index), _generate_tile


@intrinsic
def strip(typing_context: Any, z: Any, b: Any, k: Any, add: Any, out: Any, i: Any, j: Any) -> Any:
    """out[i, j : j + TILE] = z b[k, j : j + TILE], plus what it held if `add`."""
    if not _supported(b, out):
        return None
    index = types.intp
    return types.void(types.complex128, b, index, types.boolean, out, index, index), _generate_strip


def _supported(*matrices: Any) -> bool:
    return all(matrix == types.complex128[:, ::1] for matrix in matrices)


def _generate_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    _, flip, sign, count, _, _, i, j = arguments
    a, b, out = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 4, 5))
    zero, one = i.type(0), i.type(1)
    last = builder.sub(builder.extract_value(out.shape, 0), one)
    rows = [builder.add(i, i.type(r)) for r in range(TILE)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    starts = [builder.select(flip, _at(builder, a, zero, row), _at(builder, a, row, zero)) for row in rows]
    stride = builder.select(flip, builder.extract_value(a.shape, 1), one)
    # For each row, Σ Re z · b and Σ Im z · b.
    sums = [[cgutils.alloca_once_value(builder, _ZERO) for _ in range(2)] for _ in rows]
    with cgutils.for_range(builder, count) as loop:
        lanes = builder.load(_lanes_at(builder, b, loop.index, j), align=8)
        for start, pair in zip(starts, sums, strict=True):
            z = builder.load(builder.gep(start, [builder.mul(loop.index, stride)]))
            for part, total in enumerate(pair):
                factor = _spread(builder, builder.extract_value(z, part))
                builder.store(_multiply_add(builder, factor, lanes, builder.load(total)), total)
    for row, (real, imaginary) in zip(rows, sums, strict=True):
        result = _add_turned(builder, sign, builder.load(imaginary), builder.load(real))
        builder.store(result, _lanes_at(builder, out, row, j), align=8)


def _generate_strip(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    z, _, k, add, _, i, j = arguments
    b, out = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (1, 4))
    lanes, target = builder.load(_lanes_at(builder, b, k, j), align=8), _lanes_at(builder, out, i, j)
    total = builder.select(add, builder.load(target, align=8), _ZERO)
    total = _multiply_add(builder, _spread(builder, builder.extract_value(z, 0)), lanes, total)
    builder.store(_add_turned(builder, builder.extract_value(z, 1), lanes, total), target, align=8)


def _at(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    start = builder.mul(row, builder.extract_value(matrix.shape, 1))
    return builder.gep(matrix.data, [builder.add(start, column)])


def _lanes_at(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    return builder.bitcast(_at(builder, matrix, row, column), _VECTOR.as_pointer())


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, _ZERO, ir.VectorType(ir.IntType(32), 2 * TILE)(lanes))


def _spread(builder: Any, scalar: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_ZERO, scalar, ir.IntType(32)(0)), [0] * 2 * TILE)


def _multiply_add(builder: Any, x: Any, y: Any, total: Any) -> Any:
    return builder.fadd(builder.fmul(x, y, flags=["contract"]), total, flags=["contract"])


def _add_turned(builder: Any, scalar: Any, lanes: Any, total: Any) -> Any:
    """total + j · scalar · lanes."""
    factor = builder.fmul(_spread(builder, scalar), _VECTOR([-1.0, 1.0] * TILE))
    return _multiply_add(builder, factor, _shuffled(builder, lanes, [n ^ 1 for n in range(2 * TILE)]), total)
