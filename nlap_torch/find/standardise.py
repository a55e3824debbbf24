"""A user's matrix on the scale of the theory: entries of mean 0 and variance 1/n."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.find.blocks import Size
from nlap_torch.find.weights import Weights
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.sigma.sides import balanced, by_side, joined
from nlap_torch.spectral.builder import LaplacianBuilder, Prior
from nlap_torch.spectral.derivative import find_top
from nlap_torch.spectral.eigenpair import orient
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.solvers.base import TOLERANCE

# From this share of the pairs on, or up to this size, a graph costs no more dense than sparse.
DENSE_FROM = 0.25
_ALWAYS_DENSE_UP_TO = 500
# Past this size, single precision and a looser residual still rank the vertices.
_LARGE = 50_000
_TOLERANCE_WHEN_LARGE = 1e-4
# Below that size, a sparse solve may leave so many times the residual of a dense one.
_SPARSE_SLACK = 10


class VertexScores(NamedTuple):
    """A top eigenvalue, and its eigenvector of shape (1, n)."""

    value: float
    vector: Tensor


class Standardised:
    """Ŷ = (A − mean)/(spread·√n), with a zero diagonal. For a sparse A, sparse plus low rank."""

    def __init__(self, weights: Weights, single_precision: bool = False) -> None:
        self.weights = weights
        self.n = weights.n
        self.sides = weights.sides
        self.dtype = torch.float32 if single_precision or self.n > _LARGE else torch.float64
        self.mean, self.spread = weights.mean_and_spread()
        self.is_dense = weights.filled_share >= DENSE_FROM

    @cached_property
    def operator(self) -> Operator:
        """Ŷ."""
        unit = 1 / (self.spread * math.sqrt(self.weights.scale))
        if self.is_dense or self.n <= _ALWAYS_DENSE_UP_TO:
            return self._dense_operator(unit)
        return self._sparse_operator(unit)

    def _dense_operator(self, unit: float) -> Operator:
        entries = torch.from_numpy(self.weights.to_dense())
        # A large mean is taken off before any precision is given up.
        entries = entries.to(torch.promote_types(entries.dtype, self.dtype))
        standard = (entries - self.mean).mul_(unit).to(self.dtype)
        if self.weights.split:
            return TwoMode(standard[None].contiguous())
        return Dense(standard.fill_diagonal_(0)[None])

    def _sparse_operator(self, unit: float) -> Operator:
        scaled = (torch.from_numpy(self.weights.stored) * unit).to(self.dtype)
        edges = Sparse.from_scipy(self.weights.matrix, scaled, self.weights.split)
        return edges.plus(scaled.new_tensor(-self.mean * unit), hollow=True)

    def product(self, x: Tensor) -> Tensor:
        """Ŷ·x for x of shape (batch, n). Many vectors share one pass over a stored matrix."""
        if not isinstance(self.operator, Stored):
            return self.operator.fast(x)
        entries = self.operator.entries[0].to(x.dtype)
        if not self.weights.split:
            return x @ entries
        rows, columns = by_side(x, self.sides)
        return joined([columns @ entries.T, rows @ entries])

    def balanced_product(self, x: Tensor) -> Tensor:
        """The same, at variance 1 on each side."""
        return balanced(self.product(x), self.sides)

    def degrees(self, prior: Tensor | None = None) -> Tensor:
        """Ŷ1, or Ŷ·prior, of shape (1, n)."""
        if prior is None:
            return self.balanced_product(torch.ones(1, self.n, dtype=self.dtype, device="cpu"))
        return self.balanced_product(prior)

    def laplacian(
        self, sigma: Nonlinearity, prior: Tensor | None = None, features: Tensor | None = None
    ) -> Laplacian:
        """The σ-Laplacian of Ŷ. A σ that takes no features passes them over."""
        with torch.no_grad():
            built = LaplacianBuilder.of(sigma).build(
                self.operator,
                degrees=self.degrees() if prior is None else None,
                prior=None if prior is None else Prior(prior.to(self.dtype)),
                features=features,
                differentiable=False,
            )
        return built.laplacian

    def top(self, laplacian: Laplacian) -> VertexScores:
        """The top eigenpair of a Laplacian of Ŷ."""
        found = find_top(laplacian, "compiled", None, self._tolerance)
        return VertexScores(float(found.value), orient(found.vector[:, 0]))

    @property
    def _tolerance(self) -> float:
        if self.n > _LARGE:
            return _TOLERANCE_WHEN_LARGE
        if isinstance(self.operator, Stored):
            return TOLERANCE[self.dtype]
        return _SPARSE_SLACK * TOLERANCE[self.dtype]


def betas(size: Size, sides: Size) -> list[float]:
    """A block's size on the scale of the theory: β = k/√n on each side."""
    return [k / math.sqrt(n) for k, n in zip(size, sides, strict=True)]


def expecting(sigma: Nonlinearity, size: Size, sides: Size, lift: float) -> Nonlinearity:
    """σ with any layers told the block's size, and how far its entries are raised."""
    each_side = betas(size, sides)
    of_rows = each_side[0]
    of_columns = each_side[-1]
    return tuned_to(sigma, math.sqrt(of_rows * of_columns), balance=of_rows / of_columns, lift=lift)
