"""The innermost step of a complex matrix product, in vector registers.

numba does not vectorise short complex loops, and at these sizes a call to BLAS costs as much as its sums.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 4


@intrinsic
def tile(typing_context: Any, a: Any, flip: Any, sign: Any, count: Any, b: Any, out: Any, i: Any, j: Any) -> Any:
    """out[r, j : j + TILE] = Σ_{k < count} z[r, k] b[k, j : j + TILE], for TILE rows r from i.

    z is a, or aᵀ if `flip`, with its imaginary part times `sign`. The matrices are C-contiguous complex128.
    Rows past the end of `out` are skipped; the columns must exist.
    """
    if any(matrix.layout != "C" or matrix.dtype != types.complex128 for matrix in (a, b, out)):
        return None
    index = types.intp
    return types.void(a, types.boolean, types.float64, index, b, out, index, index), _generate


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    _, flip, sign, count, _, _, i, j = arguments
    a, b, out = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 4, 5))
    vector = ir.VectorType(ir.DoubleType(), 2 * TILE)
    zero, one = ir.Constant(vector, None), i.type(1)

    def address(matrix: Any, row: Any, column: Any) -> Any:
        start = builder.mul(row, builder.extract_value(matrix.shape, 1))
        return builder.gep(matrix.data, [builder.add(start, column)])

    def shuffled(value: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(value, zero, ir.VectorType(ir.IntType(32), 2 * TILE)(lanes))

    def spread(scalar: Any) -> Any:
        return shuffled(builder.insert_element(zero, scalar, ir.IntType(32)(0)), [0] * 2 * TILE)

    def multiply_add(x: Any, y: Any, total: Any) -> Any:
        return builder.fadd(builder.fmul(x, y, flags=["contract"]), total, flags=["contract"])

    last = builder.sub(builder.extract_value(out.shape, 0), one)
    rows = [builder.add(i, i.type(r)) for r in range(TILE)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    starts = [builder.select(flip, address(a, i.type(0), row), address(a, row, i.type(0))) for row in rows]
    stride = builder.select(flip, builder.extract_value(a.shape, 1), one)
    # For each row, Σ Re z · b and Σ Im z · b.
    sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(2)] for _ in rows]
    with cgutils.for_range(builder, count) as loop:
        lanes = builder.load(builder.bitcast(address(b, loop.index, j), vector.as_pointer()), align=8)
        for start, pair in zip(starts, sums, strict=True):
            z = builder.load(builder.gep(start, [builder.mul(loop.index, stride)]))
            for part, total in enumerate(pair):
                factor = spread(builder.extract_value(z, part))
                builder.store(multiply_add(factor, lanes, builder.load(total)), total)
    times_j = builder.fmul(spread(sign), vector([-1.0, 1.0] * TILE))
    for row, (real, imaginary) in zip(rows, sums, strict=True):
        swapped = shuffled(builder.load(imaginary), [lane ^ 1 for lane in range(2 * TILE)])
        target = builder.bitcast(address(out, row, j), vector.as_pointer())
        builder.store(multiply_add(times_j, swapped, builder.load(real)), target, align=8)
