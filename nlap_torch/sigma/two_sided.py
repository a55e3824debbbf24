"""A σ for the rows of a rectangular matrix, and another for its columns."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, require_entrywise
from nlap_torch.sigma.parts import parts


class TwoSided(Nonlinearity):
    """Each is on the scale of the square case, so the pair serves a matrix of any shape."""

    family = "two_sided"
    saved = nested = ("rows", "columns")

    def __init__(self, rows: Nonlinearity, columns: Nonlinearity) -> None:
        super().__init__()
        self.rows, self.columns = require_entrywise(rows), require_entrywise(columns)

    def forward(self, x: Tensor) -> Tensor:
        raise NlapError(
            "This σ has one function for rows and one for columns. Use nl.sigma_laplacian(Y, "
            "sigma), or call sigma.rows or sigma.columns."
        )


def with_sides(sigma: Any, sides: Sequence[Any]) -> Any:
    """The same transform and layers, before other functions."""
    transformed, deep, _ = parts(sigma)
    result = sides[0] if len(sides) == 1 else TwoSided(*sides)
    for wrapper in (deep, transformed):
        result = wrapper.with_last(result) if wrapper else result
    return result
