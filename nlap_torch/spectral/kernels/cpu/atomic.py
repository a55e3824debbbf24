"""Atomic operations on an array of integers, by which threads divide a kernel's work."""

import ctypes
import sys

import numpy as np
from llvmlite import binding, ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from nlap_torch.spectral.kernels.cpu.simd import Definition, Values, address_of, intrinsic

# The system's call that lets another thread have the core. Cached kernels find it by our name.
_YIELD = "nlap_torch_yield"
if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol(_YIELD, ctypes.cast(_system_yield, ctypes.c_void_p).value)


def new_queue() -> np.ndarray:
    """The tasks 0, 1, 2, ..., which `take_next` hands out once each."""
    return np.zeros(1, np.intp)


@intrinsic
def take_next(typing: object, queue: types.Array) -> Definition:
    """The first task that no thread has taken. The caller checks whether it is past the last."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        counter = context.make_array(queue)(context, builder, args[0]).data
        return builder.atomic_rmw("add", counter, cgutils.intp_t(1), "acq_rel")

    return types.intp(queue), emit


@intrinsic
def atomic_increment(typing: object, array: types.Array, at: types.Integer) -> Definition:
    """Add one to `array[at]`, and return what it was."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        address = address_of(context, builder, call, args)
        return builder.atomic_rmw("add", address, cgutils.intp_t(1), "acq_rel")

    return types.intp(array, types.intp), emit


@intrinsic
def atomic_store(
    typing: object, array: types.Array, at: types.Integer, value: types.Integer
) -> Definition:
    """Set `array[at]`. A thread that loads it also sees all that this one wrote before."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> None:
        builder.atomic_rmw("xchg", address_of(context, builder, call, args), args[2], "acq_rel")

    return types.void(array, types.intp, types.intp), emit


@intrinsic
def atomic_load(typing: object, array: types.Array, at: types.Integer) -> Definition:
    """Read `array[at]`, which another thread may be setting."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> Value:
        address = address_of(context, builder, call, args)
        return builder.load_atomic(address, "acquire", align=cgutils.intp_t.width // 8)

    return types.intp(array, types.intp), emit


@intrinsic
def yield_core(typing: object) -> Definition:
    """Let any other thread that is waiting for this core run first."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: Values) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])

    return types.void(), emit
