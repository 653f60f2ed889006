"""Numbers with 16 single-precision values each, for kernels that run 16 searches in step.

A kernel reads like scalar code, and each operation becomes vector instructions of whatever width the
processor has. numba's own vectoriser cannot do this: it keeps nothing in registers between short loops.
These values and arrays of them exist only inside kernels.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

Lanes = Any  # for annotations: a real or complex value, a mask, or an array of them

_INDEX = ir.IntType(32)
_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_INDICES = ir.VectorType(_INDEX, WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_ZERO = ir.Constant(_VECTOR, None)
_FUSE = ["contract", "nsz"]
_CACHE_LINE = 64


class _LanesType(types.Type):
    pass


REAL, COMPLEX, MASK = (_LanesType(f"{name}_lanes") for name in ("real", "complex", "mask"))


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        layouts = {REAL: _VECTOR, COMPLEX: _PAIR, MASK: ir.VectorType(ir.IntType(1), WIDTH)}
        super().__init__(manager, kind, layouts[kind])


class _Value:
    """Emits the arithmetic of one value. `imag` is None for a real one."""

    def __init__(self, builder: Any, real: Any, imag: Any = None) -> None:
        self.builder, self.real, self.imag = builder, real, imag

    @classmethod
    def of(cls, context: Any, builder: Any, kind: Any, value: Any) -> _Value:
        """A scalar is spread over all lanes."""
        if kind in (REAL, MASK):
            return cls(builder, value)
        if kind == COMPLEX:
            return cls(builder, *(builder.extract_value(value, part) for part in (0, 1)))
        if isinstance(kind, types.Complex):
            pair = context.cast(builder, value, kind, types.complex64)
            scalars = [builder.extract_value(pair, part) for part in (0, 1)]
        else:
            scalars = [context.cast(builder, value, kind, types.float32)]
        firsts = (builder.insert_element(_ZERO, scalar, _INDEX(0)) for scalar in scalars)
        return cls(builder, *(builder.shuffle_vector(first, _ZERO, _INDICES(None)) for first in firsts))

    def packed(self) -> Any:
        return self.real if self.imag is None else cgutils.pack_struct(self.builder, [self.real, self.imag])

    def each_part(self, step: Callable[[Any], Any]) -> _Value:
        return _Value(self.builder, step(self.real), self.imag and step(self.imag))

    def with_parts_of(self, other: _Value, step: Callable[[Any, Any], Any]) -> _Value:
        imag = (self.imag or other.imag) and step(self.imag or _ZERO, other.imag or _ZERO)
        return _Value(self.builder, step(self.real, other.real), imag)

    def __add__(self, other: _Value) -> _Value:
        return self.with_parts_of(other, lambda x, y: self.builder.fadd(x, y, flags=_FUSE))

    def __sub__(self, other: _Value) -> _Value:
        return self.with_parts_of(other, lambda x, y: self.builder.fsub(x, y, flags=_FUSE))

    def __mul__(self, other: _Value) -> _Value:
        if other.imag is None:
            return self.each_part(lambda x: self.builder.fmul(x, other.real, flags=_FUSE))
        return other * self if self.imag is None else _Value(self.builder, _ZERO, _ZERO).plus(self, other)

    def __truediv__(self, other: _Value) -> _Value:
        assert other.imag is None
        return self.each_part(lambda x: self.builder.fdiv(x, other.real))

    def plus(self, x: _Value, y: _Value) -> _Value:
        """self + x y for complex values, in the order that makes four fused multiply-adds."""
        turned = _Value(self.builder, self.builder.fneg(y.imag), y.real)
        return self + y * _Value(self.builder, x.real) + turned * _Value(self.builder, x.imag)

    def conjugate(self) -> _Value:
        return _Value(self.builder, self.real, self.builder.fneg(self.imag))

    def call(self, name: str) -> _Value:
        prototype = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(self.builder.module, prototype, f"llvm.{name}.v{WIDTH}f32")
        return _Value(self.builder, self.builder.call(function, [self.real]))


def _widest(*kinds: Any) -> Any:
    return COMPLEX if any(kind == COMPLEX or isinstance(kind, types.Complex) for kind in kinds) else REAL


def _generator(emit: Callable[..., _Value]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(signature.args, arguments, strict=True)
        return emit(*(_Value.of(context, builder, kind, value) for kind, value in given)).packed()

    return generate


def _define_operator(function: Any, emit: Callable[[_Value, _Value], _Value], result: Any = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        return (result or _widest(left, right)) if {left, right} & {REAL, COMPLEX, MASK} else None

    type_callable(function)(lambda context: typer)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(_generator(emit))


def _comparison(symbol: str) -> Callable[[_Value, _Value], _Value]:
    return lambda x, y: _Value(x.builder, x.builder.fcmp_ordered(symbol, x.real, y.real))


for _name in ("add", "sub", "mul", "truediv"):
    for _form in (_name, "i" + _name):
        _define_operator(getattr(operator, _form), getattr(operator, _name))
for _function, _symbol in ((operator.gt, ">"), (operator.lt, "<"), (operator.eq, "==")):
    _define_operator(_function, _comparison(_symbol), MASK)


def _function_of(emit: Callable[..., _Value], result: Any, *kinds: Any) -> Any:
    return result(*kinds), _generator(emit)


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    return _function_of(lambda x: x, _widest(scalar), scalar)


@intrinsic
def pair(_: Any, real: Any, imag: Any) -> Any:
    return _function_of(lambda x, y: _Value(x.builder, x.real, y.real), COMPLEX, real, imag)


@intrinsic
def real_part(_: Any, z: Any) -> Any:
    return _function_of(lambda x: _Value(x.builder, x.real), REAL, z)


@intrinsic
def conj(_: Any, z: Any) -> Any:
    return _function_of(_Value.conjugate, COMPLEX, z)


@intrinsic
def fma(_: Any, total: Any, x: Any, y: Any) -> Any:
    """total + x y, all complex."""
    return _function_of(_Value.plus, COMPLEX, total, x, y)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _function_of(lambda value: value.call("sqrt"), REAL, x)


@intrinsic
def log(_: Any, x: Any) -> Any:
    return _function_of(lambda value: value.call("log"), REAL, x)


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(chosen: _Value, x: _Value, y: _Value) -> _Value:
        return x.with_parts_of(y, lambda a, b: x.builder.select(chosen.real, a, b))

    return _function_of(emit, _widest(yes, no), mask, yes, no)


@intrinsic
def permute(_: Any, values: Any, sources: Any) -> Any:
    """Lane i takes the value of lane sources[i] mod WIDTH."""

    def emit(x: _Value, order: _Value) -> _Value:
        builder = x.builder
        indices = builder.and_(builder.fptosi(order.real, _INDICES), _INDICES([WIDTH - 1] * WIDTH))

        def shuffled(vector: Any) -> Any:
            result = _ZERO
            for i in map(_INDEX, range(WIDTH)):
                source = builder.extract_element(indices, i)
                result = builder.insert_element(result, builder.extract_element(vector, source), i)
            return result

        return x.each_part(shuffled)

    return _function_of(emit, values, values, sources)


@intrinsic
def anywhere(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    """One lane's value, as a scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _Value.of(context, builder, values, arguments[0])
        return value.each_part(lambda vector: builder.extract_element(vector, arguments[1])).packed()

    return (types.complex64 if values == COMPLEX else types.float32)(values, types.intp), generate


def _places(context: Any, builder: Any, kind: Any, blocks: Any, index: Any) -> list[Any]:
    """Where the two parts of entry `index` are, in a contiguous row of complex lanes."""
    floats = builder.bitcast(context.make_array(kind)(context, builder, blocks).data, _FLOAT.as_pointer())
    real = builder.add(index, builder.and_(index, index.type(-WIDTH)))
    return [builder.gep(floats, [builder.add(real, index.type(offset))]) for offset in (0, WIDTH)]


@intrinsic
def entry(_: Any, blocks: Any, index: Any) -> Any:
    """Lane index mod WIDTH of block index // WIDTH, as a scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _places(context, builder, blocks, *arguments)
        return cgutils.pack_struct(builder, [builder.load(place) for place in places])

    return types.complex64(blocks, types.intp), generate


@intrinsic
def set_entry(_: Any, blocks: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, place in enumerate(_places(context, builder, blocks, *arguments[:2])):
            builder.store(builder.extract_value(arguments[2], part), place)
        return context.get_dummy_value()

    return types.none(blocks, types.intp, types.complex64), generate


@intrinsic
def add_up(_: Any, values: Any) -> Any:
    """The sum over the lanes, as a scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def summed(vector: Any) -> Any:
            for half in (8, 4, 2, 1):
                partners = _INDICES([i ^ half for i in range(WIDTH)])
                vector = builder.fadd(vector, builder.shuffle_vector(vector, _ZERO, partners))
            return builder.extract_element(vector, _INDEX(0))

        return _Value.of(context, builder, values, arguments[0]).each_part(summed).packed()

    return (types.complex64 if values == COMPLEX else types.float32)(values), generate


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """WIDTH values of a contiguous float32 array, from index `start`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=4)

    return REAL(array, types.intp), generate


@intrinsic
def empty(_: Any, shape: Any, like: Any) -> Any:
    """An array of lanes, real or complex as the scalar `like` is, aligned to the cache line."""
    kind = types.Array(_widest(like), len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        sizes = cgutils.unpack_tuple(builder, arguments[0])
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _CACHE_LINE)
        array.meminfo = memory
        array.data = builder.bitcast(context.nrt.meminfo_data(builder, memory), item.as_pointer())
        array.shape, array.strides = arguments[0], cgutils.pack_array(builder, strides[1:])
        array.itemsize, array.nitems = strides[-1], builder.sdiv(strides[0], strides[-1])
        return array._getvalue()

    return kind(types.UniTuple(types.intp, len(shape)), like), generate
