"""A sparse matrix plus one of low rank, which is what centring a graph gives."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor

from nlap_torch.sigma.sides import Product
from nlap_torch.spectral.kernels.cpu import csr
from nlap_torch.spectral.operators.base import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A product holds a term for each stored entry and each vector. This bounds their memory.
_TERMS_AT_ONCE = 2**24


@dataclass(frozen=True)
class Sparse(Operator):
    """S + Σ wᵣ·uᵣuᵣᵀ: one matrix, which serves every vector of a batch.

    Attributes:
        entries: The values of S in CSR order, and then the weights w.
        starts: Where each row of S starts among its values, and lastly their number.
        columns: The column of each value.
        factors: The vectors u, as rows.
        split: With two modes, how many of a vector's entries are rows. Otherwise 0.
        hollow: Whether the low-rank part has its diagonal taken out.
    """

    starts: Tensor
    columns: Tensor
    factors: Tensor
    split: int = 0
    hollow: bool = False

    def tensors(self) -> tuple[Tensor, ...]:
        return self.entries, self.starts, self.columns, self.factors

    def with_tensors(self, entries: Tensor, *pattern: Tensor) -> Self:
        starts, columns, factors = pattern or self.tensors()[1:]
        return replace(self, entries=entries, starts=starts, columns=columns, factors=factors)

    @classmethod
    def from_torch(cls, matrix: Tensor, two_mode: bool = False) -> Self:
        """From one sparse matrix of any layout. Gradients flow to the entries that it stores."""
        matrix = matrix.to_sparse_coo().coalesce()
        rows, columns = matrix.indices()
        values = matrix.values()
        split = len(matrix) if two_mode else 0
        n = split + matrix.shape[1]
        if two_mode:
            rows, columns, values = _with_transpose_below(rows, columns + split, values)
        starts = torch.searchsorted(rows.contiguous(), torch.arange(n + 1, device=rows.device))
        fits_int32 = max(n, len(values)) <= torch.iinfo(torch.int32).max
        index_type = torch.int32 if fits_int32 else torch.int64
        return cls(
            entries=values,
            starts=starts.to(index_type),
            columns=columns.to(index_type),
            factors=values.new_zeros(0, n),
            split=split,
        )

    @classmethod
    def from_scipy(cls, matrix: "csr_array", values: Tensor, split: int = 0) -> Self:
        """Other `values` on the pattern of a symmetric CSR matrix."""
        return cls(
            entries=values,
            starts=torch.from_numpy(matrix.indptr),
            columns=torch.from_numpy(matrix.indices),
            factors=values.new_zeros(0, matrix.shape[0]),
            split=split,
        )

    def plus(self, weight: Tensor, factor: Tensor | None = None, hollow: bool = False) -> Self:
        """Add weight·uuᵀ, where u is `factor` or all ones. Two modes get it between the sides."""
        factors = self.entries.new_ones(1, sum(self.sides)) if factor is None else factor[None]
        weights = weight.reshape(1)
        if self.split:
            # With the columns' signs flipped in u′, (uuᵀ − u′u′ᵀ)/2 is zero within each side.
            flipped = torch.cat([factors[:, : self.split], -factors[:, self.split :]], 1)
            factors = torch.cat([factors, flipped])
            weights = torch.cat([weights, -weights]) / 2
        return replace(
            self,
            entries=torch.cat([self.entries, weights]),
            factors=torch.cat([self.factors, factors]),
            hollow=hollow,
        )

    @property
    def sides(self) -> tuple[int, ...]:
        n = len(self.starts) - 1
        return (self.split, n - self.split) if self.split else (n,)

    @property
    def values(self) -> Tensor:
        """The stored entries of S."""
        return self.entries[: len(self.columns)]

    @property
    def weights(self) -> Tensor:
        """The weights w of the low-rank part."""
        return self.entries[len(self.columns) :]

    @property
    def absent(self) -> Tensor:
        """Each entry that is not stored, (1,), provided that `plus` was given no factor."""
        return (self.weights * self.factors[:, 0] * self.factors[:, -1]).sum(0, keepdim=True)

    def with_values(self, values: Tensor) -> Self:
        """Other stored entries on the same pattern, and no low-rank part."""
        return replace(self, entries=values, factors=self.factors[:0])

    def rows(self) -> Tensor:
        """The row of each stored entry."""
        return torch.repeat_interleave(self.starts.diff(), output_size=len(self.columns))

    def __call__(self, x: Tensor) -> Tensor:
        terms = x.index_select(-1, self.columns) * self.values
        image = terms.new_zeros(x.shape).index_add(-1, self.rows(), terms)
        return self._add_low_rank(image, x)

    def on_several(self, x: Tensor) -> Tensor:
        at_once = max(1, _TERMS_AT_ONCE // max(len(self.columns), 1))
        return torch.cat([self(some) for some in x.split(at_once, -2)], -2)

    def fast(self, x: Tensor) -> Tensor:
        if not x.is_cpu:
            return self(x)
        return self._in_kernel(self._as_rows(), x)

    def faster(self) -> Product:
        return partial(self._in_kernel, csr.sorted_by_length(self._as_rows()))

    def _as_rows(self) -> csr.Rows:
        starts = self.starts.numpy()
        return csr.Rows(starts, self.columns.numpy(), self.values.detach().numpy(), starts[:0])

    def _in_kernel(self, rows: csr.Rows, x: Tensor) -> Tensor:
        image = x.new_empty(x.shape)
        for vector, out in zip(x.contiguous().numpy(), image.numpy(), strict=True):
            csr.multiply(rows, vector, out)
        return self._add_low_rank(image, x)

    def _add_low_rank(self, image: Tensor, x: Tensor) -> Tensor:
        for weight, factor in zip(self.weights, self.factors, strict=True):
            terms = factor * x
            along = terms.sum(-1, keepdim=True)
            if self.hollow:
                along = along - terms
            image = image.addcmul(weight * along, factor)
        return image

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        rows = self.rows()
        by_value = left.index_select(-1, rows) * right.index_select(-1, self.columns)
        by_value = by_value + right.index_select(-1, rows) * left.index_select(-1, self.columns)
        by_weight = (left @ self.factors.T) * (right @ self.factors.T)
        if self.hollow:
            by_weight = by_weight - (left * right) @ self.factors.square().T
        return torch.cat([by_value / 2, by_weight], -1).sum((0, 1))

    def dense(self) -> Tensor:
        n = sum(self.sides)
        low_rank = (self.factors.T * self.weights) @ self.factors
        if self.hollow:
            low_rank = low_rank - torch.diag(low_rank.diagonal())
        places = self.rows().long() * n + self.columns
        return low_rank.flatten().index_add(0, places, self.values).view(1, n, n)


def _with_transpose_below(
    rows: Tensor, columns: Tensor, values: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The entries of a block above the diagonal and then of its mirror image, in order of rows."""
    by_column = columns.argsort(stable=True)
    all_rows = torch.cat([rows, columns[by_column]])
    all_columns = torch.cat([columns, rows[by_column]])
    return all_rows, all_columns, torch.cat([values, values[by_column]])
