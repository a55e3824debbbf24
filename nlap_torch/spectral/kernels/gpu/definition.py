"""What the kernels are defined with, beyond Triton's own language."""

import inspect
from collections.abc import Callable

import triton
import triton.language as tl

from nlap_torch.spectral.kernels.gpu.launch import is_interpreted


def kernel(function: Callable[..., None]) -> triton.JITFunction:
    """Compile for each value of the `tl.constexpr` arguments, and for nothing else.

    Triton would also compile anew for a size of 1, a multiple of 16 or an aligned pointer. That
    takes seconds each time, and would make too many kernels for the tests to compile them all.
    """
    parameters = inspect.signature(function).parameters.values()
    general = [each.name for each in parameters if each.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=general, do_not_specialize_on_alignment=general)


@triton.jit
def _bare_condition(condition: tl.tensor, disable_licm: tl.constexpr) -> tl.tensor:
    return condition


# `tl.condition` came with Triton 3.5, and before 3.9 the interpreter takes it to be always true.
loop_condition = _bare_condition if is_interpreted() else getattr(tl, "condition", _bare_condition)
