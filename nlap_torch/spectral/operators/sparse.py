"""A sparse matrix plus one of low rank, which is what centring a graph gives."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nlap_torch.spectral.kernels.cpu import csr
from nlap_torch.spectral.operators.base import Operator


@dataclass(frozen=True)
class Sparse(Operator):
    """S + Σ wᵣ·uᵣuᵣᵀ: one matrix, which serves every vector of a batch.

    `entries` holds the values of S in CSR order, and then the weights w. The rows of `factors` are
    the u. If `hollow`, the low-rank part has its diagonal taken out.
    """

    starts: Tensor
    columns: Tensor
    factors: Tensor
    split: int = 0
    hollow: bool = False
    tensor_fields = ("entries", "starts", "columns", "factors")

    @classmethod
    def from_torch(cls, matrix: Tensor, two_mode: bool = False) -> "Sparse":
        """From one sparse matrix of any layout. Gradients flow to the entries that it stores."""
        matrix = matrix.to_sparse_coo().coalesce()
        (rows, columns), values, (m, n) = matrix.indices(), matrix.values(), matrix.shape
        if two_mode:
            order = columns.argsort(stable=True)
            values, n = torch.cat([values, values[order]]), m + n
            rows, columns = (
                torch.cat([rows, columns[order] + m]),
                torch.cat([columns + m, rows[order]]),
            )
        starts = torch.searchsorted(rows.contiguous(), torch.arange(n + 1, device=rows.device))
        index = torch.int32 if max(n, len(values)) < 2**31 else torch.int64
        return cls(
            values, starts.to(index), columns.to(index), values.new_zeros(0, n), m * two_mode
        )

    @classmethod
    def from_scipy(cls, matrix: Any, values: Tensor, split: int = 0) -> "Sparse":
        """Other `values` on the pattern of a symmetric CSR matrix."""
        starts, columns = torch.from_numpy(matrix.indptr), torch.from_numpy(matrix.indices)
        return cls(values, starts, columns, values.new_zeros(0, matrix.shape[0]), split)

    def plus(self, weight: Tensor, factor: Tensor | None = None, hollow: bool = False) -> "Sparse":
        """Add weight·uuᵀ, for all ones unless u is given. Two modes get it between the sides
        only.
        """
        factors = self.entries.new_ones(1, sum(self.sides)) if factor is None else factor[None]
        weights = weight.reshape(1)
        if self.split:
            flipped = torch.cat([factors[:, : self.split], -factors[:, self.split :]], 1)
            factors, weights = torch.cat([factors, flipped]), torch.cat([weights, -weights]) / 2
        entries, factors = torch.cat([self.entries, weights]), torch.cat([self.factors, factors])
        return Sparse(entries, self.starts, self.columns, factors, self.split, hollow)

    @property
    def sides(self) -> tuple[int, ...]:
        n = len(self.starts) - 1
        return (self.split, n - self.split) if self.split else (n,)

    @property
    def values(self) -> Tensor:
        """The stored entries of S."""
        return self.entries[: len(self.columns)]

    def rows(self) -> Tensor:
        """The row of each stored entry."""
        return torch.repeat_interleave(self.starts.diff(), output_size=len(self.columns))

    def __call__(self, x: Tensor) -> Tensor:
        terms = x.index_select(-1, self.columns) * self.values
        return self._with_low_rank(terms.new_zeros(x.shape).index_add(-1, self.rows(), terms), x)

    def fast(self, x: Tensor) -> Tensor:
        if not x.is_cpu:
            return self(x)
        starts = self.starts.numpy()
        columns = self.columns.numpy()
        values = self.entries.detach().numpy()
        image = x.new_empty(x.shape)
        for vector, out in zip(x.contiguous().numpy(), image.numpy(), strict=True):
            csr.multiply(starts, columns, values, vector, out)
        return self._with_low_rank(image, x)

    def _with_low_rank(self, image: Tensor, x: Tensor) -> Tensor:
        for weight, u in zip(self.entries[len(self.columns) :], self.factors, strict=True):
            along = u * x
            total = along.sum(-1, keepdim=True)
            image = image.addcmul(weight * (total - along if self.hollow else total), u)
        return image

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        rows, columns = self.rows(), self.columns
        stored = left.index_select(-1, rows) * right.index_select(-1, columns)
        stored = stored + right.index_select(-1, rows) * left.index_select(-1, columns)
        low_rank = (left @ self.factors.T) * (right @ self.factors.T)
        if self.hollow:
            low_rank = low_rank - (left * right) @ self.factors.square().T
        return torch.cat([stored / 2, low_rank], -1).sum(0)

    def dense(self) -> Tensor:
        n = sum(self.sides)
        full = (self.factors.T * self.entries[len(self.columns) :]) @ self.factors
        if self.hollow:
            full = full - torch.diag(full.diagonal())
        places = self.rows().long() * n + self.columns
        return full.flatten().index_add(0, places, self.values).view(1, n, n)
