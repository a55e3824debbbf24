"""A σ that follows a transform f of the matrix's entries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, numbers, require_entrywise
from nlap_torch.sigma.families import Table

# In standard deviations of the noise. Even spacing lets the CPU use its compiled lookup.
KNOTS = np.linspace(-4, 5, 37)
ONLY_A_PART = (
    "This σ follows a transform of the entries, and does not fit the raw matrix. Use "
    "nl.top_eigenpair(*nl.sigma_laplacian(Y, sigma)), which applies both."
)


class Transformed(Nonlinearity):
    """L = F + diag(last(F1)), where F is transform(√n·Ŷ), centred and scaled to variance 1/n.

    The transform was made for a block that is raised by `shift` in the `noise` described. The
    theory's figures for this σ are for that model, unless they are given another. `lift` is how far
    the block is raised in F, in standard deviations, which is what layers need to know.
    """

    family = "transformed"
    nested = ("last", "transform")
    saved = (*nested, "noise", "shift", "lift")

    def __init__(
        self,
        last: Nonlinearity,
        transform: Nonlinearity,
        noise: Mapping[str, Any],
        shift: float = 1.0,
        lift: float = 1.0,
    ) -> None:
        super().__init__()
        if not isinstance(last, Nonlinearity) or last.family == self.family:
            raise NlapError("A σ takes one transform, and this one has one already.")
        self.last, self.transform = last, require_entrywise(transform)
        self.noise = dict(noise)
        self.shift, self.lift = numbers("shift", [shift, lift], 1).tolist()
        if min(shift, lift) <= 0:
            raise NlapError("A transform's shift and lift must be positive.")

    def forward(self, x: Tensor) -> Tensor:
        raise NlapError(ONLY_A_PART)

    def arguments(self) -> dict[str, Any]:
        return {"noise": self.noise, "shift": self.shift, "lift": self.lift}

    def with_last(self, last: Nonlinearity) -> "Transformed":
        """The same transform before another σ."""
        return Transformed(last, self.transform, self.noise, self.shift, self.lift)


def clipped_identity() -> Table:
    """Where a learned transform starts. It knows nothing of the noise."""
    return Table(KNOTS, KNOTS.clip(-2, 2.5))
