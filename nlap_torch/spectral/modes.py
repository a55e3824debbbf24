"""What torch's global modes mean for a solver: autocast, TF32, torch.func and the compiler."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Protocol

import torch
from torch import Tensor
from torch.autograd import forward_ad

from nlap_torch.errors import NlapError

# The precisions in which a product is rounded.
_ROUNDING = ("tf32", "bf16")
# A backend with this setting follows the one above it.
_INHERITED = "none"


class _MatmulBackend(Protocol):
    fp32_precision: str


# Older versions of torch have one setting for all backends, and none for each.
_BACKENDS: list[_MatmulBackend] = [
    library.matmul
    for library in (torch.backends.cuda, torch.backends.mkldnn)
    if hasattr(getattr(library, "matmul", None), "fp32_precision")
]


def full_precision(device: torch.device) -> AbstractContextManager[None]:
    """Autocast and TF32 would round the products, and no residual could then be met.

    Under `torch.compile` it does nothing, and is for the caller of the graph to enter.
    """
    if torch.compiler.is_compiling():
        return nullcontext()
    kind = device.type
    autocasts = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    if _BACKENDS:
        rounds = any(backend.fp32_precision in _ROUNDING for backend in _BACKENDS)
    else:
        rounds = torch.get_float32_matmul_precision() != "highest"
    return _without_rounding(kind, autocasts, rounds) if autocasts or rounds else nullcontext()


@contextmanager
def _without_rounding(kind: str, autocasts: bool, rounds: bool) -> Iterator[None]:
    with ExitStack() as restore:
        if autocasts:
            restore.enter_context(torch.autocast(kind, enabled=False))
        if rounds:
            _stop_rounding_products(restore)
        yield


def _stop_rounding_products(restore: ExitStack) -> None:
    """The overall setting writes each backend's too, so theirs are put back after it."""
    for backend in _BACKENDS:
        restore.callback(setattr, backend, "fp32_precision", _own_setting(backend))
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # torch refuses the question once its newer settings are in use.
        for backend in _BACKENDS:
            backend.fp32_precision = "ieee"
        return
    restore.callback(torch.set_float32_matmul_precision, overall)
    torch.set_float32_matmul_precision("highest")


def _own_setting(backend: _MatmulBackend) -> str:
    """torch reports an inherited setting as the backend's own. Written back, it would stick."""
    reported = backend.fp32_precision
    backend.fp32_precision = _INHERITED
    if backend.fp32_precision == reported:
        return _INHERITED
    backend.fp32_precision = reported
    return reported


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
