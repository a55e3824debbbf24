"""A batch in parts that suit the device, for methods that go over every matrix many times."""

from typing import NamedTuple

import torch

from nlap_torch.spectral.operators.base import Laplacian

# A CPU is fastest on as many matrices as its last-level cache holds.
_CPU_CACHE_BYTES = 16 * 2**20


class Chunk(NamedTuple):
    """Some of a batch, and where they are in it."""

    laplacian: Laplacian
    place: slice


def chunks(laplacian: Laplacian) -> list[Chunk]:
    """The batch in order. Any device but the CPU takes it whole."""
    batch = len(laplacian.diagonal)
    entries = laplacian.matrix.entries
    bytes_each = max(1, entries.shape[1:].numel() * entries.element_size())
    size = max(1, _CPU_CACHE_BYTES // bytes_each)
    if size >= batch or not entries.is_cpu:
        return [Chunk(laplacian, slice(None))]
    items = torch.arange(batch, device=entries.device)
    places = [slice(first, first + size) for first in range(0, batch, size)]
    return [Chunk(laplacian.select(items[place]), place) for place in places]
