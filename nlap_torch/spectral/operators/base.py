"""What a solver needs of a matrix, and the σ-Laplacian that is built on one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from nlap_torch.sigma.sides import Product

# A matrix up to this n may be written out, whatever its kind, for the dense solver to take over.
_SMALL = 1000
# A share of the largest entry, which keeps a bound clear of the eigenvalues.
_MARGIN = 0.25


@dataclass(frozen=True)
class Operator(ABC):
    """A batch of symmetric matrices M that depend on one tensor, `entries`.

    Vectors have shape (batch, n). With `tangent` and `outer`, one rule differentiates every kind.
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

    def on_several(self, x: Tensor) -> Tensor:
        """The same for several vectors to a matrix, (batch, count, n)."""
        return self(x)

    def tangent(self, d_entries: Tensor, x: Tensor) -> Tensor:
        """dM·x for such vectors. As it stands, it is for an M that is linear in `entries`."""
        return self.with_tensors(d_entries).on_several(x)

    @abstractmethod
    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        """The gradient of Σ leftᵀ·M·right in `entries`, shared evenly by mirrored ones.

        Both have shape (batch, count, n).
        """

    @abstractmethod
    def dense(self) -> Tensor:
        """M written out."""

    def fast(self, x: Tensor) -> Tensor:
        """M·x, where no derivative is wanted."""
        return self(x)

    def faster(self) -> Product:
        """`fast` on the CPU, after any preparation that pays only over many products."""
        return self.fast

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


class Deflation(NamedTuple):
    """Eigenvectors that a solver is to leave out, so that the next one is on top.

    Attributes:
        vectors: Orthonormal, (batch, count, n).
        scale: About ‖L‖, (batch,). What is left may be far smaller, and has L's rounding errors.
    """

    vectors: Tensor
    scale: Tensor


@dataclass(frozen=True)
class Laplacian:
    """A batch of L = matrix + diag(diagonal).

    Attributes:
        matrix: One matrix for each row of `diagonal`, or a sparse one for all.
        diagonal: Of shape (batch, n).
        compress: Whether L is restricted to the complement of the all-ones vector.
        deflation: Any eigenvectors to whose complement it is restricted too.
    """

    matrix: Operator
    diagonal: Tensor
    compress: bool = False
    deflation: Deflation | None = None

    @property
    def deflated(self) -> int:
        """How many eigenvectors are left out."""
        return 0 if self.deflation is None else self.deflation.vectors.shape[1]

    @property
    def least_scale(self) -> Tensor:
        """What is known of ‖L‖ before a solve, (batch,)."""
        if self.deflation is None:
            return self.diagonal.new_zeros(len(self.diagonal))
        return self.deflation.scale

    @property
    def dimension(self) -> int:
        """Of the space that it acts on."""
        return self.diagonal.shape[-1] - self.compress - self.deflated

    @property
    def is_restricted(self) -> bool:
        """Whether that space leaves anything out."""
        return self.compress or self.deflation is not None

    @property
    def is_cheap_to_write_out(self) -> bool:
        """Whether L is written out already, or so small that `dense` costs nothing much."""
        return self.matrix.explicit or self.diagonal.shape[-1] <= _SMALL

    def gathered(self) -> "Laplacian":
        """The same, in the form that is best for many products."""
        return replace(self, matrix=self.matrix.gathered())

    def select(self, items: Tensor) -> "Laplacian":
        """Some of the batch."""
        deflation = self.deflation and Deflation(*(part[items] for part in self.deflation))
        return Laplacian(self.matrix.select(items), self.diagonal[items], self.compress, deflation)

    def project(self, x: Tensor) -> Tensor:
        """Vectors (batch, n) or (batch, count, n), onto the space that the operator acts on."""
        if self.compress:
            x = x - x.mean(-1, keepdim=True)
        if self.deflation is None:
            return x
        vectors = self.deflation.vectors
        rows = x if x.ndim == 3 else x[:, None]
        rows = rows - rows @ vectors.mT @ vectors
        return rows if x.ndim == 3 else rows[:, 0]

    def __call__(self, x: Tensor) -> Tensor:
        """L·x for x of shape (batch, n) in the operator's space, with no derivative."""
        return self.project(self.matrix.fast(x).addcmul_(self.diagonal, x))

    def on_rows(self) -> Product:
        """The product for vectors of shape (batch, 1, n), in as few operations as can be."""
        if self.matrix.explicit:
            return partial(torch.bmm, mat2=self.dense())
        gathered = self.gathered()
        return lambda x: gathered(x[:, 0])[:, None]

    def dense(self, count: int = 1) -> Tensor:
        """The explicit matrices. What is left out gets an eigenvalue below the top `count`."""
        full = self.matrix.dense() + torch.diag_embed(self.diagonal)
        if not self.is_restricted:
            return full
        n = full.shape[-1]
        below = below_the_top(full.detach(), n - self.dimension + count)
        shift = torch.diag_embed(below[:, None].expand(-1, n))
        from_both_sides = self.project(self.project(full - shift).mT)
        return from_both_sides.mT + shift


def below_the_top(matrices: Tensor, count: int) -> Tensor:
    """For each symmetric matrix, a number that lies below its top `count` eigenvalues.

    They are no less than those of its leading block, by interlacing, and so than Gershgorin's
    bound on that block. Going much further down would raise the norm, and the rounding with it.
    """
    block = matrices[:, :count, :count]
    diagonal = block.diagonal(dim1=1, dim2=2)
    radii = block.abs().sum(-1) - diagonal.abs()
    size = matrices.abs().amax((1, 2))
    return (diagonal - radii).amin(1) - _MARGIN * torch.where(size > 0, size, 1)
