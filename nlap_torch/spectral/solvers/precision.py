"""Full precision inside a solver, whatever the user has chosen for their own layers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol

import torch


class _MatmulBackend(Protocol):
    fp32_precision: str


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Autocast and TF32 would round the products, and no residual could then be met."""
    with ExitStack() as restore:
        if device.type != "meta" and torch.is_autocast_enabled(device.type):
            restore.enter_context(torch.autocast(device.type, enabled=False))
        _stop_rounding_products(restore)
        yield


def _stop_rounding_products(restore: ExitStack) -> None:
    """torch has one setting for all backends, and in newer versions one for each as well."""
    rounding = _backends_that_round()
    for backend in rounding:
        restore.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # torch refuses the question once its newer settings are in use.
        for backend in rounding:
            backend.fp32_precision = "ieee"
        return
    if overall != "highest":
        restore.callback(torch.set_float32_matmul_precision, overall)
        torch.set_float32_matmul_precision("highest")


def _backends_that_round() -> list[_MatmulBackend]:
    found = []
    for library in (torch.backends.cuda, torch.backends.mkldnn):
        if not hasattr(library, "matmul"):
            continue
        if getattr(library.matmul, "fp32_precision", None) in ("tf32", "bf16"):
            found.append(library.matmul)
    return found
