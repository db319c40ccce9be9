"""SIMD vectors as numba values, so that a kernel works on many signals at once, one in each lane.

`reals(array)` and `points(array)` view an array as real or complex vectors; a complex one is stored as all its
real parts, then all its imaginary parts. The view is a cursor: index it, or add to it to move it. Vectors take
+, -, * and /, with each other and with numbers.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model

from ensemble.kernels.jit import config
from ensemble.kernels.vectors import INT32, Complex, Real, broadcast, transposed

intrinsic: Any = numba.extending.intrinsic  # its callers leave out the first argument
LINE = 64  # bytes of a cache line


@cache
def vector_bytes() -> int:
    """64 with AVX-512 (16 single or 8 double lanes), else 32: a butterfly must fit in the registers."""
    features = config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in features else 32


def lane_count(dtype: np.dtype) -> int:
    return vector_bytes() // dtype.itemsize


def aligned(shape: int | tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros that start on a cache line, as every array viewed as vectors must."""
    size = int(np.prod(shape)) * dtype.itemsize
    spare = np.zeros(size + LINE, np.uint8)
    return spare[-spare.ctypes.data % LINE :][:size].view(dtype).reshape(shape)


def as_reals(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """An aligned copy."""
    result = aligned(values.shape, dtype)
    result[...] = values
    return result


def as_points(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """An aligned copy of complex values, whose last axis runs over the lanes."""
    return as_reals(np.stack([values.real, values.imag], axis=-2), dtype)


class Lanes(types.Type):
    def __init__(self, dtype: types.Float, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"{dtype}x{count}")


class Point(types.Type):
    def __init__(self, part: Lanes) -> None:
        self.part = part
        super().__init__(f"complex_{part}")


class Cursor(types.Type):
    def __init__(self, item: Lanes | Point) -> None:
        self.item = item
        super().__init__(f"cursor_{item}")


@register_model(Lanes)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


@register_model(Point)
class PointModel(models.StructModel):
    def __init__(self, manager: Any, kind: Point) -> None:
        super().__init__(manager, kind, [("real", kind.part), ("imag", kind.part)])


@register_model(Cursor)
class CursorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Cursor) -> None:
        super().__init__(manager, kind, manager.lookup(kind.item).get_value_type().as_pointer())


make_attribute_wrapper(Point, "real", "real")
make_attribute_wrapper(Point, "imag", "imag")


class Emitter:
    """Moves values between numba and the arithmetic of `vectors`, and between those and memory."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.context, self.builder = context, builder

    def unwrap(self, kind: Any, value: ir.Value) -> Any:
        if isinstance(kind, Point):
            return Complex(*(Real(self.builder, self.builder.extract_value(value, i)) for i in (0, 1)))
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value).data
        if isinstance(kind, types.Integer):
            return self.context.cast(self.builder, value, kind, types.intp)
        return Real(self.builder, value) if isinstance(kind, Lanes) else value

    def wrap(self, result: Any) -> ir.Value:
        if isinstance(result, Complex):
            return cgutils.make_anonymous_struct(self.builder, [result.real.value, result.imag.value])
        return self.context.get_dummy_value() if result is None else getattr(result, "value", result)

    def spread(self, scalar: ir.Value, kind: types.Number, like: Lanes) -> Real:
        scalar = self.context.cast(self.builder, scalar, kind, like.dtype)
        return Real(self.builder, broadcast(self.builder, scalar, like.count))

    def at(self, pointer: ir.Value, index: ir.Value | int) -> ir.Value:
        return self.builder.gep(pointer, [ir.IntType(64)(index) if isinstance(index, int) else index])

    def _parts(self, pointer: ir.Value) -> list[ir.Value]:
        if isinstance(pointer.type.pointee, ir.VectorType):
            return [pointer]
        return [self.builder.gep(pointer, [INT32(0), INT32(i)]) for i in (0, 1)]

    def load(self, pointer: ir.Value) -> Any:
        parts = [Real(self.builder, self.builder.load(part, align=4)) for part in self._parts(pointer)]
        return Complex(*parts) if len(parts) == 2 else parts[0]

    def load_spread(self, pointer: ir.Value, like: Real) -> Real:
        return Real(self.builder, broadcast(self.builder, self.builder.load(pointer), like.value.type.count))

    def prefetch(self, pointer: ir.Value) -> None:
        """Start to fetch a point from memory. Any address is safe."""
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        for line in range(2 * vector_bytes() // LINE):
            address = self.at(self.builder.bitcast(pointer, cgutils.voidptr_t), line * LINE)
            self.builder.call(function, [address, INT32(0), INT32(2), INT32(1)])

    def store(self, pointer: ir.Value, value: Any, past_cache: bool = False) -> None:
        parts = [value.real, value.imag] if isinstance(value, Complex) else [value]
        for address, part in zip(self._parts(pointer), parts, strict=True):
            instruction = self.builder.store(part.value, address, align=vector_bytes() if past_cache else 4)
            if past_cache:
                instruction.set_metadata("nontemporal", self.builder.module.add_metadata([INT32(1)]))


def emitting(result: Any, arguments: tuple[Any, ...], body: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """The signature and code generator of an intrinsic, from `body(emitter, *unwrapped arguments)`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        emit = Emitter(context, builder)
        return emit.wrap(body(emit, *map(emit.unwrap, signature.args, values)))

    return result(*arguments), generate


def _operator(symbol: Any, kinds: tuple[Any, ...], rule: Callable[..., Any]) -> None:
    """Define an operator on these kinds by a rule that, like an intrinsic, returns `emitting(...)`."""

    @infer_global(symbol)
    class Typing(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            if len(arguments) == len(kinds) and all(map(isinstance, arguments, kinds)):
                return rule(*map(types.unliteral, arguments))[0]
            return None

    @lower_builtin(symbol, *kinds)
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return rule(*signature.args)[1](context, builder, signature, values)


def _arithmetic(symbol: Any) -> None:
    def of_vectors(a: Any, b: Any) -> Any:
        return emitting(a, (a, b), lambda _, x, y: symbol(x, y))

    def with_number(a: Any, b: Any) -> Any:
        lanes = getattr(a, "part", a)
        return emitting(a, (a, lanes.dtype), lambda emit, x, y: symbol(x, emit.spread(y, lanes.dtype, lanes)))

    for kinds in [(Lanes, Lanes), (Point, Point), (Point, Lanes)]:
        _operator(symbol, kinds, of_vectors)
    for kind in (Lanes, Point):
        _operator(symbol, (kind, types.Float), with_number)


for _symbol in (operator.add, operator.sub, operator.mul, operator.truediv):
    _arithmetic(_symbol)
_operator(operator.add, (Cursor, types.Integer), lambda c, i: emitting(c, (c, i), Emitter.at))
_operator(
    operator.getitem,
    (Cursor, types.Integer),
    lambda c, i: emitting(c.item, (c, i), lambda emit, cursor, index: emit.load(emit.at(cursor, index))),
)
_operator(
    operator.setitem,
    (Cursor, types.Integer, types.Type),
    lambda c, i, _: emitting(types.none, (c, i, c.item), lambda emit, at, n, value: emit.store(emit.at(at, n), value)),
)
_operator(
    operator.getitem,
    (Lanes, types.Integer),
    lambda v, i: emitting(v.dtype, (v, i), lambda emit, vector, lane: emit.builder.extract_element(vector.value, lane)),
)


def _full(array: Any) -> Lanes:
    return Lanes(array.dtype, vector_bytes() * 8 // array.dtype.bitwidth)


def _view(item: Lanes | Point, *arguments: Any) -> Any:
    def body(emit: Emitter, data: ir.Value, start: ir.Value | int = 0) -> ir.Value:
        return emit.builder.bitcast(emit.at(data, start), emit.context.get_value_type(Cursor(item)))

    return emitting(Cursor(item), arguments, body)


@intrinsic
def reals(_: Any, array: Any) -> Any:
    return _view(_full(array), array)


@intrinsic
def points(_: Any, array: Any) -> Any:
    return _view(Point(_full(array)), array)


@intrinsic
def fours(_: Any, array: Any, start: Any) -> Any:
    """A cursor over vectors of four, from any element of the array."""
    return _view(Lanes(array.dtype, 4), array, start)


@intrinsic
def width(_: Any, array: Any) -> Any:
    """The number of lanes for this array's precision."""
    return emitting(types.intp, (array,), lambda emit, _: emit.context.get_constant(types.intp, _full(array).count))


@intrinsic
def splat(_: Any, array: Any, number: Any) -> Any:
    """A number in every lane, in this array's precision."""
    lanes = _full(array)
    return emitting(lanes, (array, lanes.dtype), lambda emit, _, value: emit.spread(value, lanes.dtype, lanes))


@intrinsic
def point(_: Any, real: Any, imag: Any) -> Any:
    return emitting(Point(real), (real, imag), lambda _, x, y: Complex(x, y))


@intrinsic
def conj(_: Any, value: Any) -> Any:
    return emitting(value, (value,), lambda _, z: z.conj())


@intrinsic
def over_i(_: Any, value: Any) -> Any:
    return emitting(value, (value,), lambda _, z: z.over_i())


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return emitting(value, (value,), lambda _, x: x.sqrt())


@intrinsic
def stream(_: Any, cursor: Any, value: Any) -> Any:
    """Store past the cache, without first reading the line. A kernel that streams ends with `fence`."""
    return emitting(types.none, (cursor, value), lambda emit, at, item: emit.store(at, item, past_cache=True))


@intrinsic
def fence(_: Any) -> Any:
    def body(emit: Emitter) -> None:
        emit.builder.fence("seq_cst")

    return emitting(types.none, (), body)


@intrinsic
def transpose(_: Any, source: Any, rows: Any, first: Any, target: Any) -> Any:
    """Lane i of target[j] becomes lane j of source[rows[first + i]]."""

    def body(emit: Emitter, start: ir.Value, table: ir.Value, row: ir.Value, end: ir.Value) -> None:
        builder, count = emit.builder, source.item.part.count
        places = [emit.at(start, builder.load(emit.at(emit.at(table, row), i))) for i in range(count)]
        for part in (0, 1):
            square = [builder.load(builder.gep(place, [INT32(0), INT32(part)]), align=4) for place in places]
            for j, vector in enumerate(transposed(builder, square)):
                builder.store(vector, builder.gep(end, [INT32(j), INT32(part)]), align=4)

    return emitting(types.none, (source, rows, first, target), body)
