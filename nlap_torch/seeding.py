"""Seeded draws that leave the caller's generators as they were."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def seeded_on_cpu(seed: int) -> Iterator[None]:
    """Within it tensors are made on the CPU, from this seed.

    `torch.manual_seed` would seed every GPU too, and putting those back would start CUDA on each.
    """
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(seed)
        yield
