"""Operators whose every entry is stored: a symmetric matrix, or a rectangular one."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from nlap_torch.sigma.sides import by_side
from nlap_torch.spectral.operators.base import Operator


@dataclass(frozen=True)
class Stored(Operator):
    """The matrices `entries[index]`.

    Attributes:
        entries: Matrices (count, m, n).
        index: Which of them make the batch, or None for all. It lets a batch point into a data
            set without copying it.
    """

    index: Tensor | None = None

    def __call__(self, x: Tensor) -> Tensor:
        return self.on_several(x.unsqueeze(-2)).squeeze(-2)

    def tensors(self) -> tuple[Tensor, Tensor | None]:
        return self.entries, self.index

    def with_tensors(self, entries: Tensor, *pattern: Tensor | None) -> Self:
        return type(self)(entries, *(pattern or [self.index]))

    def gathered(self) -> Self:
        if self.index is None:
            return self
        return replace(self, entries=self.entries.index_select(0, self.index), index=None)

    def select(self, items: Tensor) -> Self:
        return replace(self, index=items if self.index is None else self.index[items])

    def stacked(self, copies: int, dimension: int | None) -> Self:
        entries = self.entries if dimension is None else self.entries.movedim(dimension, 0)
        if dimension is not None and self.index is None:
            return replace(self, entries=entries.flatten(0, 1))
        count = entries.shape[-3]
        index = torch.arange(count, device=entries.device) if self.index is None else self.index
        # Copies that share their entries all point to the same ones.
        stride = 0 if dimension is None else count
        offsets = stride * torch.arange(copies, device=entries.device)
        index = (offsets[:, None] + index).flatten()
        return replace(self, entries=entries.flatten(0, -3), index=index)

    def _sum_of_outers(self, left: list[Tensor], right: list[Tensor]) -> Tensor:
        """Σ leftᵢ·rightᵢᵀ in one pass, added up where the batch points to one matrix twice."""
        total = torch.cat(left, -2).mT @ torch.cat(right, -2)
        if self.index is None:
            return total
        return total.new_zeros(self.entries.shape).index_add(0, self.index, total)


@dataclass(frozen=True)
class Dense(Stored):
    """Symmetric matrices (batch, n, n)."""

    explicit = True

    @property
    def sides(self) -> tuple[int, ...]:
        return (self.entries.shape[-1],)

    def on_several(self, x: Tensor) -> Tensor:
        return x @ self.dense()

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        half = left / 2
        return self._sum_of_outers([half, right], [right, half])

    def dense(self) -> Tensor:
        return self.gathered().entries


@dataclass(frozen=True)
class TwoMode(Stored):
    """[[0, Y], [Yᵀ, 0]] for Y of shape (batch, m, n). A vector is m rows and then n columns."""

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(self.entries.shape[-2:])

    def on_several(self, x: Tensor) -> Tensor:
        entries = self.gathered().entries
        rows, columns = by_side(x, self.sides)
        return torch.cat([columns @ entries.mT, rows @ entries], -1)

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        left_rows, left_columns = by_side(left, self.sides)
        right_rows, right_columns = by_side(right, self.sides)
        return self._sum_of_outers([left_rows, right_rows], [right_columns, left_columns])

    def dense(self) -> Tensor:
        m, n = self.sides
        upper = torch.nn.functional.pad(self.gathered().entries, (m, 0, 0, n))
        return upper + upper.mT
