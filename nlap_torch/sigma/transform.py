"""The first stage of a model: a function f of the matrix's entries, and what it was made for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import number
from nlap_torch.sigma.families import Table

# In standard deviations of the noise. Even spacing lets the CPU use its compiled lookup.
KNOTS = np.linspace(-4, 5, 37)
# Outside this range a learned transform starts flat, so that no single entry can make λ₁.
_CLIPPED_TO = (-2.0, 2.5)


@dataclass
class Assumptions:
    """The problem that a transform was made for. The theory uses it unless given another.

    Attributes:
        noise: The law of the entries, as `Noise.description` gives it.
        shift: How far the block's entries are raised, in standard deviations of the noise.
        lift: How far they are raised after the transform, in its standard deviations.
    """

    noise: Mapping[str, object] = field(default_factory=lambda: {"name": "gaussian"})
    shift: float = 1.0
    lift: float = 1.0

    def __post_init__(self) -> None:
        self.noise = dict(self.noise)
        self.shift = number("shift", self.shift)
        self.lift = number("lift", self.lift)
        if min(self.shift, self.lift) <= 0:
            raise NlapError("A transform's shift and lift must be positive.")


def clipped_identity() -> Table:
    """Where a learned transform starts. It knows nothing of the noise."""
    return Table(KNOTS, KNOTS.clip(*_CLIPPED_TO))
