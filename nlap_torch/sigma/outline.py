"""What the theory needs of a model. Like `Curve`, it is free of torch."""

from collections.abc import Mapping
from dataclasses import dataclass

from nlap_torch.sigma.functions import SigmaLike


@dataclass(frozen=True)
class TransformOutline:
    """A transform f of the entries, with the noise and the block's shift that it was made for."""

    function: SigmaLike
    noise: Mapping[str, object]
    shift: float


@dataclass(frozen=True)
class Outline:
    """A model as n → ∞.

    Attributes:
        functions: σ, or the σ of the rows and that of the columns.
        gains: For each layer before σ, its slope over the ideal one.
        transform: The transform of the entries, if there is one.
    """

    functions: tuple[SigmaLike, ...]
    gains: tuple[float, ...] = ()
    transform: TransformOutline | None = None

    @property
    def depth(self) -> int:
        """The number of products with the matrix before σ."""
        return len(self.gains) + 1

    @property
    def two_sided(self) -> bool:
        """Whether rows and columns each have a σ of their own."""
        return len(self.functions) == 2


def as_outline(sigma: SigmaLike) -> Outline:
    """A model outlines itself. Any other function is a σ of the degrees."""
    if hasattr(sigma, "outline"):
        return sigma.outline()
    return Outline(functions=(sigma,))
