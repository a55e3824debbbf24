"""Full precision inside a solver, whatever the user has chosen for their own layers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Autocast and TF32 would round the products, and no residual could then be met."""
    with ExitStack() as restore:
        if device.type != "meta" and torch.is_autocast_enabled(device.type):
            restore.enter_context(torch.autocast(device.type, enabled=False))
        backends: list[Any] = [
            torch.backends.cuda.matmul,
            getattr(torch.backends.mkldnn, "matmul", None),
        ]
        rounding = [b for b in backends if getattr(b, "fp32_precision", "") in ("tf32", "bf16")]
        for backend in rounding:
            restore.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
        try:
            chosen = torch.get_float32_matmul_precision()
        except RuntimeError:  # torch refuses the question once its newer settings are in use.
            for backend in rounding:
                backend.fp32_precision = "ieee"
        else:
            if chosen != "highest":
                restore.callback(torch.set_float32_matmul_precision, chosen)
                torch.set_float32_matmul_precision("highest")
        yield
