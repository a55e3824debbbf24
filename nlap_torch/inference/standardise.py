"""A user's matrix on the scale of the theory: entries of mean 0 and variance 1/n."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.network import Network
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.spectral.diagonal import apply_sides, field
from nlap_torch.spectral.eigenpair import orient
from nlap_torch.spectral.operator import Laplacian, Operator
from nlap_torch.spectral.solvers import TOLERANCE, find_top
from nlap_torch.spectral.sparse import Sparse
from nlap_torch.spectral.stored import Dense

# From this density on, a graph takes about as much memory dense as sparse.
_DENSE_FROM, _SMALL = 0.25, 500
# Past this size, single precision and a looser residual still rank the vertices.
_LARGE = 50_000
# Real entries are clipped at this many robust standard deviations.
_CLIP = 6.0


def robust(network: Network) -> Network:
    """A real matrix with its wild entries clipped, so that no single one can pose as a block."""
    if sparse.issparse(network.matrix):
        return network
    entries = network.matrix[np.tri(network.n, k=-1, dtype=bool)]
    centre = np.median(entries)
    reach = _CLIP * 1.4826 * np.median(np.abs(entries - centre))
    wild = int((np.abs(entries - centre) > reach).sum())
    # If many are that far out, they are the structure and not the exceptions.
    if not reach or not wild or wild > 0.25 * len(entries):
        return network
    clipped = network.matrix.clip(centre - reach, centre + reach)
    np.fill_diagonal(clipped, 0)
    note = (
        f"{count(wild, 'value')} beyond {_CLIP:g} robust standard deviations clipped for the search"
    )
    return Network(clipped, network.labels, network.kind, [*network.notes, note])


def is_flat(matrix: Any) -> bool:
    """Whether all pairs have the same value, so that no block is denser than another."""
    n = matrix.shape[0]
    if sparse.issparse(matrix):
        return matrix.nnz == 0 or (matrix.nnz == n * (n - 1) and np.ptp(matrix.data) == 0)
    return n < 2 or not np.ptp(matrix[np.tri(n, k=-1, dtype=bool)])


def require_structure(network: Network) -> None:
    """Refuse the inputs that have no answer."""
    if is_flat(network.matrix):
        cause = {None: "All entries are equal", 0: "The graph has no edges"}.get(
            network.edges, "Every pair of vertices is joined"
        )
        remedy = (
            "If the edges have weights, pass --weighted." if network.edges else "Check the input."
        )
        raise NlapError(f"{cause}, so no block is denser than another. {remedy}")


class Standardised:
    """Ŷ = (A − mean·(J − I))/(spread·√n). For a sparse A this is sparse plus rank one."""

    def __init__(self, matrix: Any, single: bool = False) -> None:
        self.matrix, self.n = matrix, matrix.shape[0]
        self.dtype = torch.float32 if single or self.n > _LARGE else torch.float64
        pairs = self.n * (self.n - 1)
        entries = matrix.data if sparse.issparse(matrix) else matrix
        self.mean = float(entries.sum(dtype=float)) / pairs
        # Implicit zeros are added to the sum of squares, and the diagonal's are taken out.
        deviations = (entries - entries.dtype.type(self.mean)).ravel()
        size = float(max(deviations.max(), -deviations.min(), abs(self.mean)))
        squares = np.square(deviations / size, out=deviations)
        if not sparse.issparse(matrix):
            squares[:: self.n + 1] = 0
        absent = pairs - entries.size if sparse.issparse(matrix) else 0
        variance = (squares.sum(dtype=float) + absent * (self.mean / size) ** 2) / pairs
        self.spread = size * math.sqrt(variance)
        self.unit = 1 / (self.spread * math.sqrt(self.n))
        self.is_dense = entries.size >= _DENSE_FROM * pairs

    @cached_property
    def operator(self) -> Operator:
        """Ŷ. It is written out if that takes no more memory, or little."""
        if not self.is_dense and self.n > _SMALL:
            values = torch.from_numpy(self.matrix.data).to(self.dtype) * self.unit
            centre = values.new_tensor(-self.mean * self.unit)
            return Sparse.from_scipy(self.matrix, values).plus(centre, hollow=True)
        values = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        entries = torch.from_numpy(values)
        centred = entries.to(torch.promote_types(entries.dtype, self.dtype)) - self.mean
        return Dense(centred.mul_(self.unit).fill_diagonal_(0).to(self.dtype)[None])

    def product(self, x: Tensor) -> Tensor:
        """Ŷ·x for x of shape (batch, n)."""
        return x @ self.operator.entries[0] if self.operator.explicit else self.operator.fast(x)

    def degrees(self, prior: Tensor | None = None) -> Tensor:
        """Ŷ1, or Ŷ·prior, of shape (1, n)."""
        return self.product(torch.ones(1, self.n, dtype=self.dtype) if prior is None else prior)

    def diagonal(self, sigma: Nonlinearity, prior: Tensor | None = None) -> Tensor:
        """The σ-Laplacian's diagonal, of shape (1, n)."""
        prior, sides = None if prior is None else prior.to(self.dtype), self.operator.sides
        with torch.no_grad():
            x = field(sigma, self.product, sides, self.degrees(prior), prior)
            return apply_sides(sigma, x, sides)

    def top(self, diagonal: Tensor) -> tuple[float, Tensor]:
        """Top eigenvalue and eigenvector (1, n) of Ŷ + diag(diagonal)."""
        slack = 1 if self.operator.explicit else 10
        tolerance = 1e-4 if self.n > _LARGE else slack * TOLERANCE[self.dtype]
        found = find_top(Laplacian(self.operator, diagonal), "compiled", None, tolerance)
        return float(found.value), orient(found.vector)
