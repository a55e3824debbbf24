"""The stochastic block model with two communities, on sparse graphs."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import torch

from nlap_torch.ensembles.models import Ensemble, Sample, Size
from nlap_torch.errors import NlapError


@dataclass(frozen=True)
class Communities(Ensemble):
    """A sparse random graph whose vertices are split into two communities of equal size.

    With mean degree d, an edge has the chance (d + β√d)/n within a community and (d − β√d)/n
    between the two. So β = 0 is G(n, d/n), and β = 1 is the Kesten-Stigum threshold, below which
    no method finds the communities as n → ∞.

    Ŷ is the adjacency matrix less d/n, divided by √(d·(1 − d/n)), with 0 on its diagonal. Its
    positive entries are the edges. The signal is 1/√n in one community, and −1/√n in the other.

    Args:
        degree: The mean degree d.

    Raises:
        NlapError: If `degree` is not positive and finite.

    >>> import nlap_torch as nl
    >>> matrix, signal, _ = nl.Communities(degree=4).sample(1000, beta=2)
    >>> is_between = signal[0, :, None] * signal[0] < 0
    >>> round((matrix[0] > 0).sum().item() / 1000), bool((matrix[0, is_between] > 0).any())
    (4, False)
    """

    degree: float = 4.0
    eta = "delta"
    balanced_signs = True

    def __post_init__(self) -> None:
        if not (isinstance(self.degree, Real) and 0 < self.degree < math.inf):
            raise NlapError(f"degree must be a positive number; got {self.degree!r}.")

    @property
    def sparse_degree(self) -> float:
        """The mean degree."""
        return float(self.degree)

    def realised_beta(self, n: Size, beta: float) -> float:
        """`beta` itself, once it is seen to give chances from 0 to 1 in a graph of size `n`."""
        (vertices,) = self.sides(n)
        if vertices <= self.degree:
            raise NlapError(f"A mean degree of {self.degree:g} needs more vertices. Raise n.")
        largest = min(self.degree, vertices - self.degree) / math.sqrt(self.degree)
        if beta > largest:
            raise NlapError(
                f"With a mean degree of {self.degree:g} on {vertices} vertices, β is at most "
                f"{largest:.4g}; got {beta:g}. Lower β."
            )
        return beta

    def draw_signal(self, rng: np.random.Generator, n: Size, beta: float) -> np.ndarray:
        """A vector, (n,), that is 1 on a random half of the vertices and −1 on the others."""
        (vertices,) = self.sides(n)
        return np.where(rng.permutation(vertices) % 2, 1.0, -1.0)

    def _plant_in_place(self, sample: Sample, support: np.ndarray) -> None:
        """The Gaussian noise serves as coins: an entry below a quantile becomes an edge."""
        matrix = sample.matrix
        n = matrix.shape[-1]
        self.realised_beta(n, 0)
        chance = self.degree / n
        gap = sample.beta[:, None, None] * math.sqrt(self.degree) / n
        within, between = (
            torch.special.ndtri((chance + sign * gap).clamp(0, 1)) / math.sqrt(n)
            for sign in (1, -1)
        )
        is_first = sample.signal > 0
        are_together = is_first[:, :, None] == is_first[:, None, :]
        is_edge = torch.where(are_together, matrix < within, matrix < between)
        matrix.copy_(is_edge).sub_(chance).div_(math.sqrt(self.degree * (1 - chance)))
        matrix.diagonal(dim1=1, dim2=2).zero_()
