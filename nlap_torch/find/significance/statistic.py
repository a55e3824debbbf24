"""The statistic of the whole input: the top eigenvalue of its σ-Laplacian."""

from collections.abc import Mapping
from dataclasses import dataclass

from torch import Tensor

from nlap_torch.find.blocks import Direction, Size
from nlap_torch.find.preparation.transforms import EntryTransform
from nlap_torch.find.standardise import Standardised, expecting
from nlap_torch.find.weights import Weights
from nlap_torch.sigma.base import Nonlinearity

# What λ₁ under the transform for strong blocks must lead by, to cost a faint block no power.
_HANDICAP = 0.15


@dataclass(frozen=True, kw_only=True)
class TopEigenvalue:
    """The greatest λ₁ in any direction, and under any of its transforms."""

    transforms: Mapping[Direction, EntryTransform]
    sigma: Nonlinearity
    size: Size | None
    prior: Tensor | None
    features: Tensor | None

    @property
    def cost(self) -> float:
        return len(self.transforms)

    def __call__(self, weights: Weights) -> float:
        eigenvalues = []
        for direction, transform in self.transforms.items():
            signed = weights.mapped(direction.signed)
            for_faint = signed.mapped(transform.for_ranking)
            eigenvalues.append(self._eigenvalue(for_faint, transform.lift))
            if transform.for_strong_blocks:
                for_strong = signed.mapped(transform.for_strong_blocks)
                eigenvalues.append(self._eigenvalue(for_strong, lift=1) - _HANDICAP)
        return max(eigenvalues)

    def _eigenvalue(self, weights: Weights, lift: float) -> float:
        matrix = Standardised(weights, single_precision=True)
        sigma = expecting(self.sigma, self.size, weights.sides, lift) if self.size else self.sigma
        return matrix.top(matrix.laplacian(sigma, self.prior, self.features)).value
