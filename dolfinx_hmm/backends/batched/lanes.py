"""A Numba type for eight doubles that move together, one from each of eight cells.

It is LLVM's generic vector, so it becomes one AVX-512 register, two AVX2 or four NEON ones.
Left to vectorize loops over lanes by itself, LLVM does not keep a tile in registers.
Indices count whole vectors from the start of a contiguous array.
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
from numba.extending import intrinsic, models, overload, register_model

from dolfinx_hmm.caches import cached_njit

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BYTES = ir.IntType(8).as_pointer()

# The kernels allocate nothing, and reference counts would cost more than their small loops.
kernel = cached_njit(nogil=True, error_model="numpy", _nrt=False)
inlined = numba.njit(inline="always", error_model="numpy", _nrt=False)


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
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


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

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), generate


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


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The square root of the magnitude."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", _call(builder, "fabs", arguments[0]))

    return _lanes(_lanes), generate


def _binary(emit: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda context, builder, _, values: emit(builder, *values)

    return operation


maximum = _binary(lambda builder, u, v: builder.select(builder.fcmp_ordered(">", u, v), u, v))


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    # "contract" lets a product and a sum fuse.
    apply = _binary(lambda builder, u, v: getattr(builder, instruction)(u, v, flags=["contract"]))

    def choose(left: Any, right: Any) -> Any:
        if left == _lanes and right == _lanes:

            def implementation(left: Any, right: Any) -> Any:
                return apply(left, right)

            return implementation

    for python_operator in operators:
        overload(python_operator)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
