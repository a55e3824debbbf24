"""Laplacians of several sizes as one batch, so that one solve serves them all.

The rows that are added touch no other, and their diagonal lies below the top eigenvalues. So those
stay as they are, and their eigenvectors are zero on the added rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.transfer import upload

# Padding may make a batch hold this many times its own entries.
_MOST_GROWTH = 2.5


@dataclass(frozen=True)
class Padded:
    """Some Laplacians as one.

    Attributes:
        laplacian: All of their matrices, in order, at the largest size.
        own_places: Where their own entries lie in its flattened vectors. None if nothing is added.
        own_sizes: How many entries of each vector are its own, (batch,). None likewise.
    """

    laplacian: Laplacian
    own_places: Tensor | None = None
    own_sizes: Tensor | None = None

    @staticmethod
    def of(laplacians: Sequence[Laplacian], count: int = 1) -> "Padded":
        """From one of any kind, or a group of `padding_groups`, for the top `count` eigenvalues."""
        if len(laplacians) == 1:
            return Padded(laplacians[0])
        matrices = [laplacian.matrix.gathered() for laplacian in laplacians]
        counts = [len(laplacian.diagonal) for laplacian in laplacians]
        sizes = np.repeat([matrix.sides for matrix in matrices], counts, axis=0)
        is_own = np.hstack([np.arange(side.max()) < side[:, None] for side in sizes.T])
        own_places = upload(np.flatnonzero(is_own), matrices[0].entries.device)

        entries = _padded_entries([matrix.entries for matrix in matrices])
        diagonals = [laplacian.diagonal for laplacian in laplacians]
        diagonal = _scattered(diagonals, own_places, entries.new_zeros(is_own.shape))
        mask = upload(is_own, entries.device)
        # By interlacing, the top eigenvalues are no less than the least one of the leading block.
        least_diagonal = torch.where(mask, diagonal.detach(), torch.inf).amin(1)
        below = least_diagonal - entries.detach()[:, :count, :count].norm(dim=(1, 2)) - 1
        diagonal = torch.where(mask, diagonal, below[:, None])
        laplacian = Laplacian(matrices[0].with_tensors(entries), diagonal)
        return Padded(laplacian, own_places, upload(sizes.sum(1), entries.device))

    def filled(self, of_pairs: Tensor, count: int) -> Tensor:
        """A number for each of `count` pairs. A matrix with fewer rows repeats its last pair's."""
        found = of_pairs.shape[1]
        if count == 1 or (found == count and self.own_sizes is None):
            return of_pairs
        places = torch.arange(count, device=of_pairs.device).clamp_max(found - 1)
        if self.own_sizes is not None:
            places = places.minimum(self.own_sizes[:, None] - 1)
        return of_pairs.gather(1, places.expand(of_pairs.shape[0], count))

    def vectors(self, of_each: Sequence[Tensor]) -> Tensor:
        """Vectors for each of the Laplacians as one batch, with zeros where rows are added."""
        if self.own_places is None:
            return of_each[0]
        return _scattered(of_each, self.own_places, torch.zeros_like(self.laplacian.diagonal))


def padding_groups(laplacians: Sequence[Laplacian]) -> Iterator[slice]:
    """Cut them into runs that are worth padding to one size. They had best be in order of size."""
    if len(laplacians) == 1:  # Its length is not looked at, which an export may leave open.
        yield slice(0, 1)
        return
    first = 0
    count = own_entries = most_rows = most_columns = 0
    for place, laplacian in enumerate(laplacians):
        sides = laplacian.matrix.sides
        added = len(laplacian.diagonal)
        padded_entries = (count + added) * max(most_rows, sides[0]) * max(most_columns, sides[-1])
        entries = added * sides[0] * sides[-1]
        is_wasteful = padded_entries > _MOST_GROWTH * (own_entries + entries)
        can_join = _can_be_padded(laplacians[first]) and _can_be_padded(laplacian)
        if place > first and (is_wasteful or not can_join):
            yield slice(first, place)
            first = place
            count = own_entries = most_rows = most_columns = 0
        count += added
        own_entries += entries
        most_rows = max(most_rows, sides[0])
        most_columns = max(most_columns, sides[-1])
    yield slice(first, len(laplacians))


def _can_be_padded(laplacian: Laplacian) -> bool:
    """Compression would tie the added rows to the others."""
    return isinstance(laplacian.matrix, Stored) and not laplacian.compress


def _padded_entries(stacks: Sequence[Tensor]) -> Tensor:
    rows = max(stack.shape[1] for stack in stacks)
    columns = max(stack.shape[2] for stack in stacks)
    return torch.cat(
        [pad(stack, (0, columns - stack.shape[2], 0, rows - stack.shape[1])) for stack in stacks]
    )


def _scattered(vectors: Sequence[Tensor], places: Tensor, zeros: Tensor) -> Tensor:
    values = torch.cat([vector.flatten() for vector in vectors])
    return zeros.flatten().index_copy(0, places, values).view_as(zeros)
