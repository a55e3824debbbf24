"""The one way from a matrix and a model to the σ-Laplacian: transform, field, σ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Entrywise, Nonlinearity
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.field import Degrees, Field, FieldInput, MatrixProduct
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.sigma.sides import Product, balanced, by_side, joined
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.scaled import scaled
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.operators.transformed import EvenTable, transform_entries

_DEGREES = Degrees()
# Gaussian expectations of σ are sums over these evenly spaced nodes.
_NODES = 161
_FARTHEST_NODE = 5
# A fixed number of steps towards θ, so that the host never has to look at the result.
_NEWTON_STEPS = 6


class Entries(NamedTuple):
    """A matrix, with any row features. Its `degrees` are a tensor if they are known already."""

    matrix: Operator
    degrees: Any = None
    features: Tensor | None = None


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
    """A σ-Laplacian, the field that σ saw, the bulk's edge if known, and any scale of the rows."""

    laplacian: Laplacian
    field: Tensor
    edge: Tensor | None
    scale: Tensor | None = None


class Alignment(NamedTuple):
    """The constant that is added to the rows' σ, and the edge of the bulk that results."""

    offset: Tensor
    edge: Tensor


class SquareEdges(NamedTuple):
    """Where each side's σ puts the bulk's edge, θ + G, in the square case.

    There θ solves E[1/(θ − σ(g))²] = 1, and the resolvent is G = E[1/(θ − σ(g))].
    """

    row_theta: Tensor
    column_theta: Tensor
    row_resolvent: Tensor
    column_resolvent: Tensor

    def aligned(self, sides: Sequence[int]) -> Alignment:
        """The constant that lets each side's σ work as in the square case.

        With primes for the columns, the rows need λ − offset = θ + √(n/m)·G′ and the columns
        λ = θ′ + √(m/n)·G.
        """
        ratio = math.sqrt(sides[0] / sides[1])
        edge = self.column_theta + ratio * self.row_resolvent
        return Alignment(offset=edge - self.row_theta - self.column_resolvent / ratio, edge=edge)


class Staged(NamedTuple):
    """A batch after the first two stages. Any `scale` of the rows is in its matrix already."""

    matrix: Operator
    field: Tensor
    scale: Tensor | None = None


@dataclass(frozen=True)
class LaplacianBuilder:
    """A model's stages, ready to run. Training swaps in faster forms of the first and the last.

    Attributes:
        with_edge: For symmetric matrices, σ in a form that gives the bulk's edge with its values.
    """

    transform: Callable[[Operator], Entries] | None
    field: Field
    functions: Sequence[Entrywise]
    with_edge: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None

    @staticmethod
    def of(sigma: Entrywise) -> "LaplacianBuilder":
        """For a model, or for any function of the degrees."""
        if not isinstance(sigma, SigmaModel):
            return LaplacianBuilder(transform=None, field=_DEGREES, functions=(sigma,))
        transform = None if sigma.transform is None else partial(_transformed, sigma.transform)
        return LaplacianBuilder(transform, sigma.field, sigma.functions)

    def build(
        self,
        matrix: Operator,
        *,
        degrees: Tensor | None = None,
        prior: Prior | None = None,
        features: Tensor | None = None,
        compress: bool = False,
        differentiable: bool = True,
    ) -> Built:
        """Run the three stages on a matrix whose entries are trusted.

        Args:
            matrix: Ŷ, before any transform.
            degrees: Its degrees, if the caller has them.
            prior: A direction to take the degrees in.
            features: Of each row, (..., n, d), for the field.
            compress: Whether the Laplacian acts on the complement of all ones.
            differentiable: False allows faster products, for one large sparse matrix.
        """
        staged = self.with_fields([Entries(matrix, degrees, features)], prior, differentiable)
        (built,) = self.with_diagonals(staged, compress)
        return built

    def with_fields(
        self, batches: Sequence[Entries], prior: Prior | None = None, differentiable: bool = True
    ) -> list[Staged]:
        """The first two stages, for batches of any sizes."""
        prepared = [self.field_input(entries, prior, differentiable) for entries in batches]
        outputs = self.field.on_each([given for _, given in prepared])
        staged = []
        for (matrix, given), output in zip(prepared, outputs, strict=True):
            if isinstance(output, tuple) and len(output) == 2:
                field, scale = (self._checked(one, given.degrees) for one in output)
                staged.append(Staged(scaled(matrix, scale), field, scale))
            else:
                staged.append(Staged(matrix, self._checked(output, given.degrees)))
        return staged

    def _checked(self, output: object, degrees: Tensor) -> Tensor:
        if not isinstance(output, Tensor) or output.shape != degrees.shape:
            raise NlapError(
                f"{type(self.field).__name__}.forward must give one number for each row, in a "
                f"tensor of shape {tuple(degrees.shape)}, or a tuple of two such tensors."
            )
        return output if output.dtype == degrees.dtype else output.to(degrees.dtype)

    def field_input(
        self, entries: Entries, prior: Prior | None = None, differentiable: bool = True
    ) -> tuple[Operator, FieldInput]:
        """The first stage: the matrix after any transform, and what the field gets of it."""
        matrix, degrees, _ = entries if self.transform is None else self.transform(entries.matrix)
        if self.field.multiplies:
            matrix = matrix.gathered()
        multiply = matrix if differentiable else matrix.fast
        if prior is None:
            product = MatrixProduct(multiply, matrix.sides, on_several=matrix.on_several)
            degrees = degrees_of(matrix) if degrees is None else degrees
        else:
            product = MatrixProduct(_signed(multiply, prior.signs), matrix.sides, prior.weights)
            degrees = balanced(product(prior.weights), matrix.sides)
        features = entries.features
        if features is not None:
            features = self.field.cast_features(features, like=degrees)
        return matrix, FieldInput(product, degrees, features)

    def with_diagonals(self, batches: Sequence[Staged], compress: bool) -> list[Built]:
        """The last stage, for batches of any sizes that all have one mode, or all two."""
        if len(batches[0].matrix.sides) == 2:
            return self._with_two_sides(batches, compress)
        if len(self.functions) == 2:
            raise NlapError("This σ is for rectangular matrices. Use its .rows for a square one.")
        fields = [batch.field for batch in batches]
        is_one = len(fields) == 1
        x = fields[0] if is_one else _flattened(fields)  # So σ runs only once.
        values, edge = self.with_edge(x) if self.with_edge else (self.functions[0](x), None)
        diagonals = [values] if is_one else _cut_like(values, fields)
        return [
            Built(Laplacian(batch.matrix, diagonal, compress), batch.field, edge, batch.scale)
            for batch, diagonal in zip(batches, diagonals, strict=True)
        ]

    def _with_two_sides(self, batches: Sequence[Staged], compress: bool) -> list[Built]:
        # A single function serves both sides.
        of_rows = self.functions[0]
        of_columns = self.functions[-1]
        square = square_edges(of_rows, of_columns, like=batches[0].field)
        fields = [by_side(batch.field, batch.matrix.sides) for batch in batches]
        row_values = _on_each(of_rows, [rows for rows, _ in fields])
        column_values = _on_each(of_columns, [columns for _, columns in fields])
        built = []
        for batch, rows, columns in zip(batches, row_values, column_values, strict=True):
            offset, edge = square.aligned(batch.matrix.sides)
            diagonal = joined([rows + offset, columns])
            laplacian = Laplacian(batch.matrix, diagonal, compress)
            built.append(Built(laplacian, batch.field, edge, batch.scale))
        return built


def fast_transform(transform: Nonlinearity | None) -> Callable[[Operator], Entries] | None:
    """The first stage for many batches. A table on even knots gives the degrees in one pass."""
    if isinstance(transform, Table) and EvenTable.suits(transform):
        return partial(_by_even_table, EvenTable(transform))
    return None if transform is None else partial(_transformed, transform)


def _by_even_table(table: EvenTable, matrix: Operator) -> Entries:
    if not isinstance(matrix, Stored):
        return _transformed(table.table, matrix)
    transformed, row_sums, column_sums = table(matrix)
    sums = row_sums if len(matrix.sides) == 1 else joined([row_sums, column_sums])
    return Entries(transformed, balanced(sums, matrix.sides))


def _transformed(function: Nonlinearity, matrix: Operator) -> Entries:
    return Entries(transform_entries(matrix, function))


def _on_each(function: Entrywise, tensors: Sequence[Tensor]) -> list[Tensor]:
    """An entrywise function of several tensors, in one call."""
    if len(tensors) == 1:
        return [function(tensors[0])]
    return _cut_like(function(_flattened(tensors)), tensors)


def _flattened(tensors: Sequence[Tensor]) -> Tensor:
    return torch.cat([tensor.flatten() for tensor in tensors])


def _cut_like(values: Tensor, tensors: Sequence[Tensor]) -> list[Tensor]:
    pieces = values.split([tensor.numel() for tensor in tensors])
    return [piece.view_as(tensor) for piece, tensor in zip(pieces, tensors, strict=True)]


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


def square_edges(of_rows: Entrywise, of_columns: Entrywise, like: Tensor) -> SquareEdges:
    """For these two σ, in the precision and on the device of `like`."""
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
    return SquareEdges(row_theta, column_theta, row_resolvent, column_resolvent)
