"""A symmetric matrix of real values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.inference.preparation.transforms import clipping
from nlap_torch.inference.preparation.vertices import levels_may_differ
from nlap_torch.inference.problems.real_valued import RealValuedProblem, more_likely
from nlap_torch.inference.request import Request
from nlap_torch.inference.search.candidates import Context, Stage, ending_in
from nlap_torch.inference.search.fixed_size import FixedSizeSearch
from nlap_torch.inference.search.space import SearchSpace
from nlap_torch.inference.significance.nulls import Null, matrices_with_levels, shuffled_matrices
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.weights import SymmetricWeights
from nlap_torch.readers.network import Network


@dataclass(frozen=True, kw_only=True, eq=False)
class MatrixProblem(RealValuedProblem):
    """It is searched as it was given, through its transforms."""

    can_normalise = True

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        return cls(request=request, network=network, weights=SymmetricWeights(network.matrix))

    def nulls(self) -> list[Null]:
        return [Null("permutation", self._draws, self.weights.pairs)]

    def _draws(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """σ sees levels that are too slight to trouble the search, so any sign of them is kept."""
        if self.request.values.normalize == "auto" and levels_may_differ(self.weights.to_dense()):
            return matrices_with_levels(self.weights, rng)
        return shuffled_matrices(self.weights, rng)

    def reconsidered(
        self, stages: list[Stage], space: SearchSpace, context: Context
    ) -> list[Stage]:
        """After a fitted transform, search again by weight alone, and keep the likelier block."""
        density = self.transforms[space.direction].density
        if density is None:
            return stages
        likely = stages[-1].block
        signed = self.weights.mapped(space.direction.signed)
        clipped = signed.mapped(clipping(signed.entries(), len(likely)).for_summing)
        by_weight = FixedSizeSearch(replace(space, objective=Standardised(clipped)), context)
        heaviest = by_weight.run((len(likely),), known=likely, restarts=bool(self.size))[-1].block
        best = more_likely(likely, heaviest, signed, density)
        if self.size and self.origin is None and len(self.transforms) == 1:
            context.notes.append(self._comparison(best, heaviest))
        return ending_in(stages, best)

    def _comparison(self, likely: np.ndarray, heaviest: np.ndarray) -> str:
        shared = len(np.intersect1d(likely, heaviest))
        if shared == len(likely):
            return "the most likely block is also the heaviest that was found"
        return (
            f"this is the most likely block, with mean {self.observed(likely).density:.4g}. "
            f"The heaviest found has mean {self.observed(heaviest).density:.4g} and shares "
            f"{shared} of its {len(likely)} (--transform none gives that)"
        )
