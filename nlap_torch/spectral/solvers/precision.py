"""Full precision inside a solver, whatever the user has chosen for their own layers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Protocol

import torch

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
    if torch.compiler.is_compiling() or not (_autocasts(device) or _may_round()):
        return nullcontext()
    return _without_rounding(device)


def _autocasts(device: torch.device) -> bool:
    return device.type != "meta" and torch.is_autocast_enabled(device.type)


def _may_round() -> bool:
    if _BACKENDS:
        return any(backend.fp32_precision in _ROUNDING for backend in _BACKENDS)
    return torch.get_float32_matmul_precision() != "highest"


@contextmanager
def _without_rounding(device: torch.device) -> Iterator[None]:
    with ExitStack() as restore:
        if _autocasts(device):
            restore.enter_context(torch.autocast(device.type, enabled=False))
        if _may_round():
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
