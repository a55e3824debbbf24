"""What the theory needs of a model. Like `Curve`, it is free of torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from nlap_torch.errors import AssumptionError
from nlap_torch.sigma.functions import SigmaLike


@dataclass(frozen=True)
class TransformOutline:
    """A transform f of the entries, with the noise and the block's shift that it was made for."""

    function: SigmaLike
    noise: Mapping[str, object]
    shift: float


@dataclass(frozen=True)
class FeatureUse:
    """How a field uses row features.

    Attributes:
        count: How many a row has.
        hints: From features (rows, count) to each row's log-weight and lean, (2, rows).
        slope: The factor on the last field, beside the log-weight.
    """

    count: int
    hints: Callable[[np.ndarray], np.ndarray]
    slope: float


@dataclass(frozen=True)
class Outline:
    """A model as n → ∞.

    Attributes:
        functions: σ, or the σ of the rows and that of the columns.
        gains: For each layer before σ, its slope over the ideal one.
        transform: The transform of the entries, if there is one.
        features: How row features enter, if they do.
    """

    functions: tuple[SigmaLike, ...]
    gains: tuple[float, ...] = ()
    transform: TransformOutline | None = None
    features: FeatureUse | None = None

    @property
    def depth(self) -> int:
        """The number of products with the matrix before σ."""
        return len(self.gains) + 1

    @property
    def two_sided(self) -> bool:
        """Whether rows and columns each have a σ of their own."""
        return len(self.functions) == 2


def as_outline(sigma: SigmaLike, with_features: bool = False) -> Outline:
    """A model outlines itself. Any other function is a σ of the degrees.

    Most of the theory takes the field to be Gaussian. So a model that uses row features is refused,
    unless the caller can deal `with_features`.
    """
    if not hasattr(sigma, "outline"):
        return Outline(functions=(sigma,))
    outline = sigma.outline()
    if outline.features is not None and not with_features:
        raise AssumptionError(
            "This σ uses row features, so the theory needs their laws, and then gives β* only. "
            "Name an ensemble that draws them, as in nl.beta_star(sigma, nl.MarkedSubmatrix())."
        )
    return outline
