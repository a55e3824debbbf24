"""Explicit vectors for Numba kernels.

LLVM's own loop vectoriser spends most of a short row in scalar prologues, and rows are short at
n = 100.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

# Vectors wider than the processor's are split, and the product's accumulators then spill.
VECTOR_BYTES = 64 if "+avx512f" in codegen.get_host_cpu_features() else 32
_FAST = ("reassoc", "contract")
# Callers leave out the first argument, the typing context, which a type checker cannot follow.
intrinsic: Any = extending.intrinsic


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


def _shuffle(builder: Any, vector: Any, lanes: list[int], second: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector if second is None else second, mask)


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """How many of this array's entries make a vector."""
    count = _Vector(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """The vector that starts at a flat position of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        address = builder.bitcast(_address(context, builder, signature, args), pointer)
        return builder.load(address, align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    """Write a vector at a flat position of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Ask for the cache line at a flat position. Any position is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        builder.call(function, [address, word(0), word(2), word(1)])  # To read, into L2, as data.

    return types.void(array, types.intp), emit


@intrinsic
def splat(typing: Any, like: Any, value: Any) -> Any:
    """A number in every lane, in the precision of the array `like`."""
    vector = _Vector(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
        first = builder.insert_element(empty, args[1], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * vector.lanes)

    return vector(like, like.dtype), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=_FAST), args[2], flags=_FAST)

    return a(a, b, c), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, width = args[0], vector.lanes
        while width > 1:
            width //= 2
            low = _shuffle(builder, value, list(range(width)))
            value = builder.fadd(low, _shuffle(builder, value, list(range(width, 2 * width))))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), emit


@intrinsic
def store_totals(typing: Any, array: Any, at: Any, vectors: Any) -> Any:
    """Write the totals of four vectors side by side, for little more than the cost of one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def add(one: Any, two: Any, first: list[int], apart: int) -> Any:
            picks = (_shuffle(builder, one, [i + by for i in first], two) for by in (0, apart))
            return builder.fadd(*picks, flags=_FAST)

        # Sums of neighbours within each four lanes, which processors have an instruction for.
        width, (a, b, c, d) = vectors.dtype.lanes, cgutils.unpack_tuple(builder, args[2])
        evens = [at + i for at in range(0, width, 4) for i in (0, 2, width, width + 2)]
        sums = add(add(a, b, evens, 1), add(c, d, evens, 1), evens, 1)
        while width > 4:
            width //= 2
            sums = add(sums, sums, list(range(width)), width)
        address = _address(context, builder, signature, args)
        builder.store(sums, builder.bitcast(address, sums.type.as_pointer()), align=1)

    return types.void(array, types.intp, vectors), emit


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Add one to `counter[0]` atomically and return what it was, so that threads share a queue."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, cgutils.intp_t(1), "acq_rel")

    return types.intp(counter), emit


@intrinsic
def announce(typing: Any, signals: Any, at: Any, value: Any) -> Any:
    """Set a signal. A thread that observes it also sees all that this one wrote before."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.atomic_rmw("xchg", _address(context, builder, signature, args), args[2], "acq_rel")

    return types.void(signals, types.intp, types.intp), emit


@intrinsic
def observe(typing: Any, signals: Any, at: Any) -> Any:
    """Read a signal that another thread may be setting."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load_atomic(address, "acquire", cgutils.intp_t.width // 8)

    return types.intp(signals, types.intp), emit
