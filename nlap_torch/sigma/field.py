"""The second stage of a model: the field, which is the number that σ sees for each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor, nn

from nlap_torch.errors import AssumptionError
from nlap_torch.sigma.base import CUSTOM
from nlap_torch.sigma.sides import Product


@dataclass(frozen=True)
class MatrixProduct:
    """Ŷ as a field meets it: calling this multiplies vectors (batch, n), dense or sparse.

    Attributes:
        multiply: The product itself.
        sides: (n,), or the numbers of rows and of columns that make up a vector.
        prior: The vector v that gave the degrees Ŷv, or None for all ones.
    """

    multiply: Product
    sides: Sequence[int]
    prior: Tensor | None = None

    def __call__(self, x: Tensor) -> Tensor:
        return self.multiply(x)


class Field(nn.Module):
    """A map from a matrix and its degrees to one number a row. A subclass needs only `forward`.

    To be stored in `sigma.json`, a field also has a `family`, its constructor's `saved` and
    `optional` arguments, and a line in `documents.FIELDS`. To have a β*, it gives its `gains`.
    """

    family: ClassVar[str] = CUSTOM
    saved: ClassVar[tuple[str, ...]] = ()
    # Arguments that are written only if they differ from these values.
    optional: ClassVar[Mapping[str, object]] = {}
    # Whether `forward` multiplies by the matrix, which is then laid out for many products.
    multiplies: ClassVar[bool] = True

    def forward(self, product: MatrixProduct, degrees: Tensor, features: Tensor | None) -> Tensor:
        """The field (batch, n), from degrees (batch, n) that are standard normal on noise."""
        raise NotImplementedError

    @property
    def depth(self) -> int:
        """The number of products with the matrix before σ, the degrees' included."""
        return 1

    def arguments(self) -> dict[str, object]:
        """The `saved` arguments, as plain values."""
        return {name: getattr(self, name) for name in self.saved}

    def gains(self) -> tuple[float, ...]:
        """Each layer's slope over the ideal one, which is all that state evolution needs."""
        raise AssumptionError(
            f"The theory does not cover the field {type(self).__name__}, so it has no β*."
        )


class Degrees(Field):
    """The paper's field: the row sums Ŷ1."""

    family = "degrees"
    multiplies = False

    def forward(self, product: MatrixProduct, degrees: Tensor, features: Tensor | None) -> Tensor:
        return degrees

    def gains(self) -> tuple[float, ...]:
        return ()
