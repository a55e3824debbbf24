"""Explicit vectors for Numba kernels.

LLVM's own loop vectoriser spends most of a short row in scalar prologues, and rows are short at
n = 100.

An intrinsic is called while a kernel is compiled, with the types of its arguments. It returns its
signature, and a function that emits its LLVM instructions.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import models, register_model

# What Numba compiles for, which is the host unless NUMBA_CPU_NAME says otherwise. Its cache is
# keyed on this, so nothing else may decide the width that a cached kernel was built with.
_ASKED_FOR = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = codegen.get_host_cpu_features() if _ASKED_FOR is None else _ASKED_FOR
# Vectors wider than the processor's are split, and the product's accumulators then spill.
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32
_FAST_MATH = ("reassoc", "contract")
_INT32 = ir.IntType(32)

Values = Sequence[Value]
Definition = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, Values], Value | None]]
# Callers leave out the first argument, the typing context, which a type checker cannot follow.
intrinsic: Any = extending.intrinsic


class _Vector(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        assert isinstance(dtype, types.Float)
        self.dtype = dtype
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def address_of(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
    """A pointer to `array[at]`, for a call whose first arguments are `array` and `at`."""
    array, at = args[:2]
    data = context.make_array(call.args[0])(context, builder, array).data
    return builder.gep(data, [at])


def _pick(builder: IRBuilder, first: Value, second: Value, picks: Sequence[int]) -> Value:
    """A vector of some lanes of two others, which are numbered as if laid end to end."""
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _add_halves(builder: IRBuilder, vector: Value, flags: Sequence[str] = ()) -> Value:
    width = vector.type.count
    low = _pick(builder, vector, vector, range(width // 2))
    high = _pick(builder, vector, vector, range(width // 2, width))
    return builder.fadd(low, high, flags=flags)


def _add_neighbours(builder: IRBuilder, a: Value, b: Value) -> Value:
    """(a₀ + a₁, a₂ + a₃, b₀ + b₁, b₂ + b₃) in each four lanes: a processor's horizontal add."""
    width = a.type.count
    evens = []
    for first in range(0, width, 4):
        evens += [first, first + 2, width + first, width + first + 2]
    odds = [lane + 1 for lane in evens]
    return builder.fadd(_pick(builder, a, b, evens), _pick(builder, a, b, odds), flags=_FAST_MATH)


def _store_unaligned(builder: IRBuilder, vector: Value, address: Value) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)


@intrinsic
def lanes(typing: object, array: types.Array) -> Definition:
    """How many of this array's entries make a vector."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        return context.get_constant(types.intp, _Vector(array.dtype).lanes)

    return types.intp(array), emit


@intrinsic
def load(typing: object, array: types.Array, at: types.Integer) -> Definition:
    """The vector that starts at a flat position of a contiguous array."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        pointer = context.get_value_type(call.return_type).as_pointer()
        address = address_of(context, builder, call, args)
        return builder.load(builder.bitcast(address, pointer), align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: object, array: types.Array, at: types.Integer, vector: _Vector) -> Definition:
    """Write a vector at a flat position of a contiguous array."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> None:
        _store_unaligned(builder, args[2], address_of(context, builder, call, args))

    return types.void(array, types.intp, vector), emit


@intrinsic
def prefetch(typing: object, array: types.Array, at: types.Integer) -> Definition:
    """Ask for the cache line at a flat position. Any position is safe."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(address_of(context, builder, call, args), cgutils.voidptr_t)
        to_read = _INT32(0)
        into_level_2 = _INT32(2)
        as_data = _INT32(1)
        builder.call(function, [address, to_read, into_level_2, as_data])

    return types.void(array, types.intp), emit


@intrinsic
def splat(typing: object, like: types.Array, value: types.Number) -> Definition:
    """A number in every lane, in the precision of the array `like`."""
    vector = _Vector(like.dtype)

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
        first = builder.insert_element(empty, args[1], _INT32(0))
        return _pick(builder, first, first, [0] * vector.lanes)

    return vector(like, like.dtype), emit


@intrinsic
def fma(typing: object, a: _Vector, b: _Vector, c: _Vector) -> Definition:
    """a·b + c in every lane."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        product = builder.fmul(args[0], args[1], flags=_FAST_MATH)
        return builder.fadd(product, args[2], flags=_FAST_MATH)

    return a(a, b, c), emit


@intrinsic
def total(typing: object, vector: _Vector) -> Definition:
    """The sum of the lanes."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        sums = args[0]
        while sums.type.count > 1:
            sums = _add_halves(builder, sums)
        return builder.extract_element(sums, _INT32(0))

    return vector.dtype(vector), emit


@intrinsic
def store_totals(
    typing: object, array: types.Array, at: types.Integer, vectors: types.UniTuple
) -> Definition:
    """Write the totals of four vectors side by side, for little more than the cost of one."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> None:
        a, b, c, d = cgutils.unpack_tuple(builder, args[2])
        first_two = _add_neighbours(builder, a, b)
        last_two = _add_neighbours(builder, c, d)
        sums = _add_neighbours(builder, first_two, last_two)
        while sums.type.count > 4:
            sums = _add_halves(builder, sums, _FAST_MATH)
        _store_unaligned(builder, sums, address_of(context, builder, call, args))

    return types.void(array, types.intp, vectors), emit
