"""Whether a computation may leave torch for NumPy."""

import torch
from torch.autograd import forward_ad


def is_eager() -> bool:
    """False while torch.func, forward mode or the compiler is at work: they see only torch."""
    return not (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or forward_ad._current_level >= 0
    )
