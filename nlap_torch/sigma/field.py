"""The second stage of a model: the field, which is the number that σ sees for each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor, nn

from nlap_torch.errors import AssumptionError, NlapError
from nlap_torch.sigma.base import CUSTOM
from nlap_torch.sigma.outline import FeatureUse
from nlap_torch.sigma.sides import Product, balanced


@dataclass(frozen=True)
class MatrixProduct:
    """Ŷ as a field meets it: calling this multiplies vectors (batch, n), dense or sparse.

    Attributes:
        multiply: The product itself.
        sides: (n,), or the numbers of rows and of columns that make up a vector.
        prior: The vector v that gave the degrees Ŷv, or None for all ones.
        on_several: The product with several vectors to a matrix, (batch, count, n).
    """

    multiply: Product
    sides: Sequence[int]
    prior: Tensor | None = None
    on_several: Product | None = None

    def __call__(self, x: Tensor) -> Tensor:
        return self.multiply(x)

    def balanced(self, x: Tensor) -> Tensor:
        """The product, with each side brought to variance 1."""
        return balanced(self.multiply(x), self.sides)


class FieldInput(NamedTuple):
    """The arguments of `Field.forward`."""

    product: MatrixProduct
    degrees: Tensor
    features: Tensor | None


# The field, or the field and each row's scale.
FieldOutput = Tensor | tuple[Tensor, Tensor]


class Field(nn.Module):
    """The number that σ sees for each row, from the matrix, its degrees and any row features.

    Subclass it and define `forward`. Its parameters are trained with σ. Neither a file nor the
    theory can hold a field of your own, so such a model lives in its checkpoints, and has no β*.

    >>> import nlap_torch as nl
    >>> class TwoSteps(nl.Field):
    ...     def forward(self, product, degrees, features):
    ...         return product(degrees.tanh())
    >>> learner = nl.SigmaLearner(nl.Tanh(), field=TwoSteps())
    >>> learner(nl.PlantedSubmatrix().sample(50, beta=[0, 2]).matrix).shape
    torch.Size([2])
    """

    # A field that ships is stored by its family and its constructor's arguments, and has a line in
    # `serialization.FIELDS`.
    family: ClassVar[str] = CUSTOM
    saved: ClassVar[tuple[str, ...]] = ()
    # Arguments that are written only if they differ from these values.
    optional: ClassVar[Mapping[str, object]] = {}
    # The oldest format of `sigma.json` that holds it.
    first_format: ClassVar[int] = 1
    # Whether `forward` multiplies by the matrix, which is then laid out for many products.
    multiplies: ClassVar[bool] = True
    # Whether it may look at row features.
    takes_features: bool = True

    def forward(
        self, product: MatrixProduct, degrees: Tensor, features: Tensor | None
    ) -> FieldOutput:
        """Compute the field. With two modes, n counts the rows and then the columns.

        Args:
            product: `product(v)` is Ŷv for vectors (batch, n), whether Ŷ is dense or sparse, and
                after any transform. `product.sides` is (n,), or the numbers of rows and columns.
            degrees: Ŷ1, of shape (batch, n), which is standard normal on noise.
            features: Each row's features in the user's units, (batch, n, d), or None.

        Returns:
            One finite number x for each row, (batch, n). Or a tuple of two such, x and a scale
            s. The Laplacian is then S·Ŷ·S + diag σ(x), with S = diag(s).

        Raises:
            NlapError: If the subclass has not defined it.
        """
        raise NlapError(
            f"{type(self).__name__} needs a method forward(self, product, degrees, features)."
        )

    def on_each(self, inputs: Sequence[FieldInput]) -> list[FieldOutput]:
        """`forward` for matrices of several shapes. A field may share its work among them."""
        return [self(*one) for one in inputs]

    @property
    def depth(self) -> int:
        """The number of products with the matrix before σ, the degrees' included."""
        return 1

    def arguments(self) -> dict[str, object]:
        """The `saved` arguments, as plain values."""
        return {name: getattr(self, name) for name in self.saved}

    def cast_features(self, features: Tensor, like: Tensor) -> Tensor:
        """The features as `forward` gets them, which is in the matrix's precision."""
        return features.to(like.dtype)

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        """The inverse of `arguments`, with any `optional` ones."""
        return cls(**arguments)

    def use_of_features(self) -> FeatureUse | None:
        """What the theory needs of a field that uses row features."""
        return None

    def gains(self) -> tuple[float, ...]:
        """Each layer's slope over the ideal one, which is all that state evolution needs."""
        raise AssumptionError(
            f"The theory does not cover the field {type(self).__name__}, so it has no β*."
        )


class Degrees(Field):
    """The paper's field: the row sums Ŷ1."""

    family = "degrees"
    multiplies = False
    takes_features = False

    def forward(self, product: MatrixProduct, degrees: Tensor, features: Tensor | None) -> Tensor:
        return degrees

    def gains(self) -> tuple[float, ...]:
        return ()
