"""What a solver needs of a matrix, and the σ-Laplacian that is built on one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from nlap_torch.sigma.sides import Product

# A matrix up to this n may be written out, whatever its kind, for the dense solver to take over.
_SMALL = 1000


@dataclass(frozen=True)
class Operator(ABC):
    """A batch of symmetric matrices M that are linear in one tensor, `entries`.

    Vectors have shape (batch, n). Linearity is what lets one rule differentiate every kind.
    """

    entries: Tensor
    # Whether M is kept written out, so that a shift can be added to it once and for all.
    explicit: ClassVar[bool] = False

    @property
    @abstractmethod
    def sides(self) -> tuple[int, ...]:
        """(n,), or the numbers of rows and of columns that make up a vector."""

    @abstractmethod
    def __call__(self, x: Tensor) -> Tensor:
        """M·x, differentiably."""

    @abstractmethod
    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        """The gradient of Σ leftᵀ·M·right in `entries`, shared evenly by mirrored ones."""

    @abstractmethod
    def dense(self) -> Tensor:
        """M written out."""

    def fast(self, x: Tensor) -> Tensor:
        """M·x, where no derivative is wanted."""
        return self(x)

    def select(self, items: Tensor) -> Self:
        """Some of the batch. One matrix that serves every vector has nothing to select."""
        return self

    def gathered(self) -> Self:
        """The same, in the form that is best for many products."""
        return self

    def stacked(self, copies: int, dimension: int | None) -> Self:
        """One batch out of `copies` that vmap holds along a dimension of `entries`, or shares."""
        if dimension is not None:
            raise NotImplementedError("vmap cannot run over a sparse matrix's entries. Loop.")
        return self

    @abstractmethod
    def tensors(self) -> tuple[Tensor | None, ...]:
        """`entries`, and then whatever says where they go. Autograd has to be handed them all."""

    @abstractmethod
    def with_tensors(self, entries: Any, *pattern: Any) -> Self:
        """The same kind of operator on other `tensors()`. With no pattern, its own stays."""


@dataclass(frozen=True)
class Laplacian:
    """A batch of L = matrix + diag(diagonal).

    Attributes:
        matrix: One matrix for each row of `diagonal`, or a sparse one for all.
        diagonal: Of shape (batch, n).
        compress: Whether L is restricted to the complement of the all-ones vector.
    """

    matrix: Operator
    diagonal: Tensor
    compress: bool = False

    @property
    def is_cheap_to_write_out(self) -> bool:
        """Whether L is written out already, or so small that `dense` costs nothing much."""
        return self.matrix.explicit or self.diagonal.shape[-1] <= _SMALL

    def gathered(self) -> "Laplacian":
        """The same, in the form that is best for many products."""
        return replace(self, matrix=self.matrix.gathered())

    def select(self, items: Tensor) -> "Laplacian":
        """Some of the batch."""
        return Laplacian(self.matrix.select(items), self.diagonal[items], self.compress)

    def project(self, x: Tensor) -> Tensor:
        """Onto the space that the operator acts on."""
        return x - x.mean(-1, keepdim=True) if self.compress else x

    def __call__(self, x: Tensor) -> Tensor:
        """L·x for x of shape (batch, n) in the operator's space, with no derivative."""
        return self.project(self.matrix.fast(x).addcmul_(self.diagonal, x))

    def on_rows(self) -> Product:
        """The product for vectors of shape (batch, 1, n), in as few operations as can be."""
        if self.matrix.explicit:
            return partial(torch.bmm, mat2=self.dense())
        gathered = self.gathered()
        return lambda x: gathered(x[:, 0])[:, None]

    def dense(self) -> Tensor:
        """The explicit matrices. If compressed, 1 is an eigenvector with a value below the top."""
        full = self.matrix.dense() + torch.diag_embed(self.diagonal)
        if not self.compress:
            return full
        n = full.shape[-1]
        full = self.project(self.project(full).mT)  # From both sides.
        # The top eigenvalue is at least the mean one. Going further down than this would only
        # raise the norm, and the rounding error with it.
        fixed = full.detach()
        mean = fixed.diagonal(dim1=-2, dim2=-1).sum(-1) / (n - 1)
        size = fixed.abs().amax((-2, -1))
        below = mean - torch.where(size > 0, size, 1)
        return (full + below[:, None, None] / n).mT
