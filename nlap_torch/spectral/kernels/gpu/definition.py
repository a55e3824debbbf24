"""The decorator of a kernel that the host launches."""

import inspect
from collections.abc import Callable

import triton
import triton.language as tl


def kernel(function: Callable[..., None]) -> triton.JITFunction:
    """Compile for each value of the `tl.constexpr` arguments, and for nothing else.

    Triton would also compile anew for a size of 1, a multiple of 16 or an aligned pointer. That
    takes seconds each time, and would make too many kernels for the tests to compile them all.
    """
    parameters = inspect.signature(function).parameters.values()
    general = [each.name for each in parameters if each.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=general, do_not_specialize_on_alignment=general)
