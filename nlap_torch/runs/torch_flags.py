"""Put back the process-wide flags of torch that a Lightning Trainer sets."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_CUBLAS_WORKSPACE = "CUBLAS_WORKSPACE_CONFIG"


def _determinism() -> dict[str, bool]:
    return {
        "mode": torch.are_deterministic_algorithms_enabled(),
        "warn_only": torch.is_deterministic_algorithms_warn_only_enabled(),
    }


@contextmanager
def torch_flags_restored() -> Iterator[None]:
    """After the block, the caller's own code runs as it did before."""
    determinism = _determinism()
    benchmark = torch.backends.cudnn.benchmark
    workspace = os.environ.get(_CUBLAS_WORKSPACE)
    try:
        yield
    finally:
        if _determinism() != determinism:  # Setting it imports torch's compiler, which is slow.
            torch.use_deterministic_algorithms(**determinism)
        torch.backends.cudnn.benchmark = benchmark
        if workspace is None:
            os.environ.pop(_CUBLAS_WORKSPACE, None)
        else:
            os.environ[_CUBLAS_WORKSPACE] = workspace
