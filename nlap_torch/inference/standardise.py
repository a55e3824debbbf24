"""A user's matrix on the scale of the theory: entries of mean 0 and variance 1/n."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from nlap_torch.inference.weights import Weights
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.sides import balanced, by_side
from nlap_torch.spectral.builder import LaplacianBuilder, Prior
from nlap_torch.spectral.eigenpair import orient
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.solvers.choice import TOLERANCE, find_top

# From this density on, or up to this size, a graph costs no more dense than sparse.
_DENSE_FROM, _SMALL = 0.25, 500
# Past this size, single precision and a looser residual still rank the vertices.
_LARGE = 50_000


class Standardised:
    """Ŷ = (A − mean)/(spread·√n), with a zero diagonal. For a sparse A this is sparse plus low
    rank.
    """

    def __init__(self, weights: Weights, single: bool = False) -> None:
        self.weights, self.n, self.sides, matrix = weights, weights.n, weights.sides, weights.matrix
        self.dtype = torch.float32 if single or self.n > _LARGE else torch.float64
        cells = weights.pairs * (1 if weights.is_table else 2)
        entries = matrix.data if weights.is_sparse else matrix
        self.mean = float(entries.sum(dtype=float)) / cells
        # Implicit zeros are added to the sum of squares, and the diagonal's are taken out.
        deviations = (entries - entries.dtype.type(self.mean)).ravel()
        size = float(max(deviations.max(), -deviations.min(), abs(self.mean))) or 1.0
        squares = np.square(deviations / size, out=deviations)
        if not (weights.is_sparse or weights.is_table):
            squares[:: self.n + 1] = 0
        absent = cells - entries.size if weights.is_sparse else 0
        variance = (squares.sum(dtype=float) + absent * (self.mean / size) ** 2) / cells
        self.spread = size * math.sqrt(variance) or 1.0
        self.unit = 1 / (self.spread * math.sqrt(weights.scale))
        self.is_dense = entries.size >= _DENSE_FROM * cells

    @cached_property
    def operator(self) -> Operator:
        """Ŷ."""
        weights, values = self.weights, self.weights.matrix
        if not self.is_dense and self.n > _SMALL:
            scaled = (torch.from_numpy(values.data) * self.unit).to(self.dtype)
            centre = scaled.new_tensor(-self.mean * self.unit)
            return Sparse.from_scipy(values, scaled, weights.split).plus(centre, hollow=True)
        if weights.is_sparse:
            values = (
                values[: weights.split, weights.split :] if weights.split else values
            ).toarray()
        entries = torch.from_numpy(values)
        centred = (entries.to(torch.promote_types(entries.dtype, self.dtype)) - self.mean).mul_(
            self.unit
        )
        if weights.split:
            return TwoMode(centred.to(self.dtype)[None].contiguous())
        return Dense(centred.fill_diagonal_(0).to(self.dtype)[None])

    def product(self, x: Tensor) -> Tensor:
        """Ŷ·x for x of shape (batch, n). Many vectors share one pass over a stored matrix."""
        if not isinstance(self.operator, Stored):
            return self.operator.fast(x)
        entries, pieces = self.operator.entries[0].to(x.dtype), by_side(x, self.sides)
        return (
            torch.cat([pieces[1] @ entries.T, pieces[0] @ entries], -1)
            if pieces[1:]
            else x @ entries
        )

    def balanced_product(self, x: Tensor) -> Tensor:
        """The same, at variance 1 on each side."""
        return balanced(self.product(x), self.sides)

    def degrees(self, prior: Tensor | None = None) -> Tensor:
        """Ŷ1, or Ŷ·prior, of shape (1, n)."""
        return self.balanced_product(
            torch.ones(1, self.n, dtype=self.dtype) if prior is None else prior
        )

    def diagonal(self, sigma: Nonlinearity, prior: Tensor | None = None) -> Tensor:
        """The σ-Laplacian's diagonal, of shape (1, n)."""
        direction = None if prior is None else Prior(prior.to(self.dtype))
        with torch.no_grad():
            built = LaplacianBuilder.of(sigma).build(
                self.operator, degrees=self.degrees(), prior=direction, differentiable=False
            )
        return built.laplacian.diagonal

    def top(self, diagonal: Tensor) -> tuple[float, Tensor]:
        """Top eigenvalue and eigenvector (1, n) of Ŷ + diag(diagonal)."""
        slack = 1 if isinstance(self.operator, Stored) else 10
        tolerance = 1e-4 if self.n > _LARGE else slack * TOLERANCE[self.dtype]
        found = find_top(Laplacian(self.operator, diagonal), "compiled", None, tolerance)
        return float(found.value), orient(found.vector)
