"""A σ for the rows of a rectangular matrix, and another for its columns."""

from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, require_entrywise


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
