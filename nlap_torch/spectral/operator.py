"""The batched matrix Ŷ + diag(d), plain or compressed, and what a solver says about it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor


class Solution(NamedTuple):
    """A solver's answer for each matrix of a batch. `scale` estimates the matrix's norm."""

    value: Tensor
    vector: Tensor
    residual: Tensor
    scale: Tensor
    steps: Tensor


def multiply(matrix: Tensor, x: Tensor) -> Tensor:
    """matrix·x for symmetric matrices (..., n, n) and vectors (..., n)."""
    return (x.unsqueeze(-2) @ matrix).squeeze(-2)


@dataclass(frozen=True)
class Laplacian:
    """L = matrix[index] + diag(diagonal), of shape (batch, n, n).

    With `compress`, L acts on the complement of the all-ones vector. An `index` lets a batch
    point into a data set without copying it.
    """

    matrix: Tensor
    diagonal: Tensor
    compress: bool = False
    index: Tensor | None = None

    def gathered(self) -> "Laplacian":
        """The same operator, holding its own matrices."""
        if self.index is None:
            return self
        return replace(self, matrix=self.matrix.index_select(0, self.index), index=None)

    def select(self, items: Tensor) -> "Laplacian":
        """Some of the batch."""
        index = items if self.index is None else self.index[items]
        return replace(self, diagonal=self.diagonal[items], index=index)

    def project(self, x: Tensor) -> Tensor:
        """Onto the space that the operator acts on."""
        return x - x.mean(-1, keepdim=True) if self.compress else x

    def __call__(self, x: Tensor) -> Tensor:
        """L·x for x of shape (batch, n) in the operator's space."""
        return self.project(multiply(self.gathered().matrix, x).addcmul_(self.diagonal, x))

    def dense(self) -> Tensor:
        """The explicit matrices. If compressed, 1 is an eigenvector with a value below the top."""
        full = self.gathered().matrix + torch.diag_embed(self.diagonal)
        if not self.compress:
            return full
        n = full.shape[-1]
        full = self.project(self.project(full).mT)
        with torch.no_grad():
            # The top eigenvalue is at least the mean one. Going further down than this would
            # only raise the norm, and the rounding error with it.
            mean = full.diagonal(dim1=-2, dim2=-1).sum(-1) / (n - 1)
            size = full.abs().amax((-2, -1))
            below = mean - torch.where(size > 0, size, 1)
        return full + below[:, None, None] / n
