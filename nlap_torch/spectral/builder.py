"""The one way from a matrix and a model to the σ-Laplacian: transform, field, σ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Entrywise, Nonlinearity
from nlap_torch.sigma.field import Degrees, Field, MatrixProduct
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.sigma.sides import Product, balanced, by_side, joined
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.operators.transformed import transform_entries

_DEGREES = Degrees()
# Gaussian expectations of σ are sums over these evenly spaced nodes.
_NODES = 161
_FARTHEST_NODE = 5
# A fixed number of steps towards θ, so that the host never has to look at the result.
_NEWTON_STEPS = 6


class Entries(NamedTuple):
    """A matrix, with its degrees if they are known already."""

    matrix: Operator
    degrees: Tensor | None = None


class Prior(NamedTuple):
    """A direction for the degrees, in place of all ones.

    Attributes:
        weights: Of shape (..., n), with mean square 1 on each side.
        signs: Where these are −1 the signal is expected to be negative, and the field is computed
            as if those rows and columns had been negated.
    """

    weights: Tensor
    signs: Tensor | None = None


class Built(NamedTuple):
    """A σ-Laplacian, the field that σ was applied to and, for two modes, the bulk's edge."""

    laplacian: Laplacian
    field: Tensor
    edge: Tensor | None


class Alignment(NamedTuple):
    """The constant that is added to the rows' σ, and the edge of the bulk that results."""

    offset: Tensor
    edge: Tensor


@dataclass(frozen=True)
class _PlainTransform:
    function: Nonlinearity

    def __call__(self, matrix: Operator) -> Entries:
        return Entries(transform_entries(matrix, self.function))


@dataclass(frozen=True)
class LaplacianBuilder:
    """A model's stages, ready to run. Training swaps in faster forms of the first and the last."""

    transform: Callable[[Operator], Entries] | None
    field: Field
    functions: Sequence[Entrywise]

    @staticmethod
    def of(sigma: Entrywise) -> "LaplacianBuilder":
        """For a model, or for any function of the degrees."""
        if not isinstance(sigma, SigmaModel):
            return LaplacianBuilder(transform=None, field=_DEGREES, functions=(sigma,))
        transform = None if sigma.transform is None else _PlainTransform(sigma.transform)
        return LaplacianBuilder(transform, sigma.field, sigma.functions)

    def build(
        self,
        matrix: Operator,
        *,
        degrees: Tensor | None = None,
        prior: Prior | None = None,
        compress: bool = False,
        differentiable: bool = True,
    ) -> Built:
        """Run the three stages on a matrix whose entries are trusted.

        Args:
            matrix: Ŷ, before any transform.
            degrees: Its degrees, if the caller has them.
            prior: A direction to take the degrees in.
            compress: Whether the Laplacian acts on the complement of all ones.
            differentiable: False allows faster products, for one large sparse matrix.
        """
        matrix, degrees = self.transformed(Entries(matrix, degrees))
        if self.field.multiplies:
            matrix = matrix.gathered()
        multiply = matrix if differentiable else matrix.fast
        if prior is None:
            product = MatrixProduct(multiply, matrix.sides)
            degrees = degrees_of(matrix) if degrees is None else degrees
        else:
            product = MatrixProduct(_signed(multiply, prior.signs), matrix.sides, prior.weights)
            degrees = balanced(product(prior.weights), matrix.sides)
        field = self.field(product, degrees, None)
        diagonal, edge = self._diagonal(field, matrix.sides)
        return Built(Laplacian(matrix, diagonal, compress), field, edge)

    def transformed(self, entries: Entries) -> Entries:
        """The first stage alone."""
        return entries if self.transform is None else self.transform(entries.matrix)

    def _diagonal(self, field: Tensor, sides: Sequence[int]) -> tuple[Tensor, Tensor | None]:
        if len(sides) == 1:
            if len(self.functions) == 2:
                raise NlapError(
                    "This σ is for rectangular matrices. Use its .rows for a square one."
                )
            return self.functions[0](field), None
        # A single function serves both sides.
        of_rows = self.functions[0]
        of_columns = self.functions[-1]
        alignment = align_sides(of_rows, of_columns, sides, like=field)
        rows, columns = by_side(field, sides)
        return joined([of_rows(rows) + alignment.offset, of_columns(columns)]), alignment.edge


def laplacian_of(matrix: Operator, sigma: Entrywise) -> Laplacian:
    """`sigma_laplacian` for a flat batch whose entries are trusted."""
    return LaplacianBuilder.of(sigma).build(matrix).laplacian


def degrees_of(matrix: Operator) -> Tensor:
    """Row sums, and then column sums if there are two modes, each standard normal on noise."""
    entries = matrix.gathered().entries
    if isinstance(matrix, Dense):
        return entries.sum(-1)
    if isinstance(matrix, TwoMode):
        return balanced(joined([entries.sum(-1), entries.sum(-2)]), matrix.sides)
    return balanced(matrix(entries.new_ones(1, sum(matrix.sides))), matrix.sides)


def _signed(multiply: Product, signs: Tensor | None) -> Product:
    if signs is None:
        return multiply
    return lambda x: signs * multiply(signs * x)


def align_sides(
    of_rows: Entrywise, of_columns: Entrywise, sides: Sequence[int], like: Tensor
) -> Alignment:
    """The constant that lets each side's σ work as in the square case.

    There θ solves E[1/(θ − σ(g))²] = 1, and G = E[1/(θ − σ(g))]. With primes for the columns,
    the rows need λ − offset = θ + √(n/m)·G′ and the columns λ = θ′ + √(m/n)·G.
    """
    nodes = torch.linspace(
        -_FARTHEST_NODE, _FARTHEST_NODE, _NODES, dtype=like.dtype, device=like.device
    )
    weights = (-nodes.square() / 2).softmax(0)
    values = torch.stack([of_rows(nodes), of_columns(nodes)])
    # Newton's method on the sum to the power −½, which is concave, climbs without overshooting.
    theta = (values + weights.sqrt()).amax(-1, keepdim=True)
    for _ in range(_NEWTON_STEPS):
        inverse = 1 / (theta - values)
        squares = inverse.pow(2) @ weights[:, None]
        cubes = inverse.pow(3) @ weights[:, None]
        theta = theta + squares * (squares.sqrt() - 1) / cubes
    row_resolvent, column_resolvent = (1 / (theta - values)) @ weights
    row_theta, column_theta = theta[:, 0]
    ratio = math.sqrt(sides[0] / sides[1])
    edge = column_theta + ratio * row_resolvent
    return Alignment(offset=edge - row_theta - column_resolvent / ratio, edge=edge)
