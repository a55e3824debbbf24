"""Which of torch's modes is at work, for code that looks at values or leaves torch for NumPy."""

import torch
from torch import Tensor
from torch.autograd import forward_ad

from nlap_torch.errors import NlapError


def is_eager() -> bool:
    """False while torch.func, forward mode or the compiler is at work: they see only torch."""
    return not (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or forward_ad._current_level >= 0
    )


def refuse_tracing() -> None:
    """A trace would take a solver's answer, or its number of steps, for a constant."""
    if torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY) is not None:
        raise NlapError(
            "torch.func.linearize and make_fx cannot trace an eigensolver, whose steps depend on "
            "the values. Use torch.func.jvp, or torch.compile."
        )


def refuse_vectorize(tensor: Tensor) -> None:
    """That option uses an older vmap, which gives a function no way to take the batch apart."""
    if torch._C._functorch.is_legacy_batchedtensor(tensor):
        raise NlapError(
            "vectorize=True and is_grads_batched=True cannot differentiate an eigenvector, or an "
            "eigenvalue twice. Leave that out, or use torch.func.jacrev, jacfwd or hessian."
        )
