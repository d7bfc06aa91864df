"""A Numba type for eight doubles that move together, one from each of eight cells.

It is LLVM's generic vector, so it becomes one AVX-512 register, two AVX2 or four NEON ones.
Left to vectorize loops over lanes by itself, LLVM does not keep a tile in registers.
Indices count whole vectors from the start of a contiguous array. In arithmetic, a plain number
stands for itself in every lane. Comparisons give flags, for `where` and `any_lane`.
"""

import math
import operator
from collections.abc import Callable
from ctypes import addressof, c_char
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from dolfinx_hmm.system.caches import UNCOUNTED, cached_njit

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BYTES, _INDEX = ir.IntType(8).as_pointer(), ir.IntType(32)

type Lanes = Any
"""For annotations: it exists in compiled code only."""

# The kernels allocate nothing, and reference counts would cost more than their small loops.
kernel = cached_njit(nogil=True, error_model="numpy", **UNCOUNTED)
inlined = numba.njit(inline="always", error_model="numpy", **UNCOUNTED)

# Compiled once for all its callers, and then inlined by LLVM.
part = cached_njit(nogil=True, error_model="numpy", forceinline=True, **UNCOUNTED)


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    return np.ndarray(shape, dtype, raw, -addressof(c_char.from_buffer(raw.data)) % 64)


def work_space(*shapes: tuple[int, ...]) -> list[Any]:
    """Aligned zeros in one block: from 4 MiB on NumPy asks for huge pages, which spare the TLB."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    page = 2**21 // 8
    raw = np.zeros(ends[-1] + (2 * page if ends[-1] > page else LANES))
    start = -raw.ctypes.data // 8 % (page if ends[-1] > page else LANES)
    parts = np.split(raw[start:], ends)
    return [one.reshape(shape) for one, shape in zip(parts, shapes, strict=False)]


class _Lanes(types.Type):
    pass


_lanes, _flags = _Lanes("Lanes"), _Lanes("Flags")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        vector = _VECTOR if kind == _lanes else ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, kind, vector)


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    number = context.cast(builder, number, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    kind, data = signature.args[0], arguments[0]
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, data).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), LANES)
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index]), vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Vector `index` of a single or double precision array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, vector = _address(context, builder, signature, arguments)
        value = builder.load(address, align=4)
        return value if vector == _VECTOR else builder.fpext(value, _VECTOR)

    return _lanes(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set vector `index` of a single or double precision array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, vector = _address(context, builder, signature, arguments)
        value = arguments[2] if vector == _VECTOR else builder.fptrunc(arguments[2], vector)
        builder.store(value, address, align=4)

    return types.void(array, index, value), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for vector `index` to be brought into the second-level cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments)[0], _BYTES)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(ir.IntType(32), (0, 2, 1))])

    return types.void(array, index), generate


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return _lanes(_lanes), lambda context, builder, _, values: values[0]


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """One of the numbers."""
    kind = types.float64(_lanes, types.intp)
    return kind, lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def gather(_: Any, array: Any, places: Any) -> Any:
    """Single numbers of a contiguous array, at places that are rounded down."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        whole, value = builder.fptosi(arguments[1], ir.VectorType(_INDEX, LANES)), _VECTOR(None)
        for k in map(_INDEX, range(LANES)):
            number = builder.load(builder.gep(data, [builder.extract_element(whole, k)]))
            value = builder.insert_element(value, number, k)
        return value

    return _lanes(array, _lanes), generate


@intrinsic
def registers(_: Any) -> Any:
    """Room for 48 vectors on the stack. LLVM keeps those with constant indices in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, 48))
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(), generate


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


def _function(kind: Any, emit: Callable[..., Any]) -> Any:
    """One that `emit` builds from its arguments, of which it may have up to three."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)

    typers = (
        lambda _, u: (kind, generate),
        lambda _, u, v: (kind, generate),
        lambda _, u, v, w: (kind, generate),
    )
    return intrinsic(typers[len(kind.args) - 1])


_UNARY, _BINARY = _lanes(_lanes), _lanes(_lanes, _lanes)
magnitude = _function(_UNARY, lambda builder, u: _call(builder, "fabs", u))
floor = _function(_UNARY, lambda builder, u: _call(builder, "floor", u))
root = _function(_UNARY, lambda builder, u: _call(builder, "sqrt", _call(builder, "fabs", u)))
where = _function(_lanes(_flags, _lanes, _lanes), ir.IRBuilder.select)

# If either number is NaN, these two give the second.
maximum = _function(_BINARY, lambda to, u, v: to.select(to.fcmp_ordered(">", u, v), u, v))
minimum = _function(_BINARY, lambda to, u, v: to.select(to.fcmp_ordered("<", u, v), u, v))


def _any_set(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


any_lane = _function(types.boolean(_flags), _any_set)


def _define(operators: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):
        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            numbers = all(kind == _lanes or isinstance(kind, types.Number) for kind in kinds)
            return result(_lanes, _lanes) if numbers and _lanes in kinds else None

    for python_operator in operators:
        infer_global(python_operator)(type("Typing", (Typing,), {}))
        lower_builtin(python_operator, _Lanes, _Lanes)(
            lambda context, builder, _, values: emit(builder, *values)
        )


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" lets a product and a sum fuse.
    return lambda builder, u, v: getattr(builder, name)(u, v, flags=["contract"])


_define((operator.add, operator.iadd), _lanes, _arithmetic("fadd"))
_define((operator.sub, operator.isub), _lanes, _arithmetic("fsub"))
_define((operator.mul, operator.imul), _lanes, _arithmetic("fmul"))
_define((operator.truediv, operator.itruediv), _lanes, _arithmetic("fdiv"))
_define((operator.gt,), _flags, lambda builder, u, v: builder.fcmp_ordered(">", u, v))
