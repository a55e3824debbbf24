"""A user's matrix on the scale of the theory: entries of mean 0 and variance 1/n."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.readers.network import Network, count
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.spectral import eigenpair, large
from nlap_torch.spectral.diagonal import field
from nlap_torch.spectral.operator import Laplacian

# From this density on, a graph takes about as much memory dense as sparse.
_DENSE_FROM = 0.25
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
    def dense(self) -> Tensor:
        """Ŷ itself, for inputs that are dense already."""
        values = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        entries = torch.from_numpy(values)
        centred = entries.to(torch.promote_types(entries.dtype, self.dtype)) - self.mean
        return centred.mul_(self.unit).fill_diagonal_(0).to(self.dtype)

    def product(self, x: Tensor) -> Tensor:
        """Ŷ·x for x of shape (batch, n)."""
        if self.is_dense:
            return x @ self.dense
        image = torch.stack([large.sparse_product(self.matrix, row, self.unit) for row in x])
        return image.sub_(x.sum(-1, keepdim=True) - x, alpha=self.mean * self.unit)

    def degrees(self, prior: Tensor | None = None) -> Tensor:
        """Ŷ1, or Ŷ·prior, of shape (1, n)."""
        return self.product(torch.ones(1, self.n, dtype=self.dtype) if prior is None else prior)

    def diagonal(self, sigma: Nonlinearity, prior: Tensor | None = None) -> Tensor:
        """The σ-Laplacian's diagonal, of shape (1, n)."""
        prior = None if prior is None else prior.to(self.dtype)
        with torch.no_grad():
            return sigma(field(sigma, self.product, self.degrees(prior), prior))

    def top(self, diagonal: Tensor) -> tuple[float, Tensor]:
        """Top eigenvalue and eigenvector (1, n) of Ŷ + diag(diagonal)."""
        if self.is_dense:
            pair = eigenpair.solve(Laplacian(self.dense[None], diagonal))
            return float(pair.value), pair.vector
        tolerance = 1e-4 if self.n > _LARGE else 10 * eigenpair.TOLERANCE[self.dtype]
        return large.top(lambda x: self.product(x).addcmul_(diagonal, x), diagonal, tolerance)
