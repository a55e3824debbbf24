"""A real matrix whose vertices differ in level or in spread."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.find.blocks import Direction
from nlap_torch.find.preparation.levels import Levels
from nlap_torch.find.preparation.vertices import centred, even_out
from nlap_torch.find.problems.base import Expected
from nlap_torch.find.problems.matrix import MatrixProblem, obstacle_in, searched_part
from nlap_torch.find.request import Request
from nlap_torch.find.search.candidates import Candidate, Context, ending_in
from nlap_torch.find.significance.nulls import Null
from nlap_torch.find.significance.statistic import TopEigenvalue
from nlap_torch.find.significance.surprise import Scorer
from nlap_torch.find.weights import SymmetricWeights, Weights
from nlap_torch.readers.network import Network

_NOTE = (
    "the vertices differ in level or spread, so a block is judged once they are evened out "
    "(under --normalize none, heavy vertices can be a block)"
)
_NOTE_ON_RANK = (
    "blocks are the heaviest as given (--rank surprise seeks what the levels do not explain)"
)
# A block on this share of the vertices may be only the echo of one on all the others.
_ECHO_FROM = 1 / 3


@dataclass(frozen=True, kw_only=True, eq=False)
class EvenedMatrixProblem(MatrixProblem):
    """It is searched and judged with the vertices' differences removed.

    Attributes:
        levels: What the null expects of each entry.
    """

    levels: Levels

    parts_share_the_law = False

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        kept, given, notes = searched_part(network, request)
        scores, levels = even_out(given.to_dense(), request.rng())
        return cls(
            request=request,
            network=network,
            weights=SymmetricWeights(scores),
            kept=kept,
            notes=[*notes, _NOTE],
            obstacle=obstacle_in(network),
            levels=levels,
        )

    @property
    def assumption(self) -> str:
        return f"{super().assumption}, once the vertices are evened out"

    def best_block(self, context: Context) -> Candidate:
        """Centring makes a large block and the rest alike. The block is the heavier as given."""
        best = super().best_block(context)
        if self.size or not best.is_beyond_doubt or len(best.block) < _ECHO_FROM * self.weights.n:
            return best
        rest = np.setdiff1d(np.arange(self.weights.n), best.block)
        rest = rest[best.direction.signed(self.weights.links(rest)[rest]) > 0]
        if len(rest) < len(best.block):
            return best
        return max(best, replace(best, stages=ending_in(best.stages, rest)), key=self._height)

    def _comparison(self, likely: np.ndarray, heaviest: np.ndarray) -> str:
        return f"once the vertices are evened out, {super()._comparison(likely, heaviest)}"

    def _height(self, candidate: Candidate) -> np.ndarray:
        """Its mean as given, in its own direction."""
        density = self.observed(self.as_reported(candidate).block).density
        return candidate.direction.signed(np.array(density))

    def without(self, block: np.ndarray) -> Self | None:
        """Centring has raised the rest by some of the block, so that is centred again."""
        rest = super().without(block)
        if rest is None:
            return None
        weights = SymmetricWeights(centred(rest.weights.matrix))
        return None if weights.is_flat() else replace(rest, weights=weights)

    def expected(self, block: np.ndarray) -> Expected:
        members = self.as_searched(block)
        levels = SymmetricWeights(self.levels.among(members, members))
        return Expected(float(levels.entries().mean()))


@dataclass(frozen=True, kw_only=True, eq=False)
class UnevenMatrixProblem(MatrixProblem):
    """It is searched as it was given, for its heaviest block, but judged as `evened`."""

    evened: EvenedMatrixProblem

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        evened = EvenedMatrixProblem.prepare(network, request)
        return cls(
            request=request,
            network=network,
            weights=searched_part(network, request).weights,
            kept=evened.kept,
            notes=[*evened.notes, _NOTE_ON_RANK],
            obstacle=evened.obstacle,
            evened=replace(evened, transforms=evened.fit_transforms().by_direction),
        )

    def _scorer(self, direction: Direction, summed: Weights) -> Scorer:
        return self.evened.space(direction).scorer

    @property
    def assumption(self) -> str:
        return self.evened.assumption

    def nulls(self) -> list[Null]:
        return [replace(null, observed=lambda: self.evened.weights) for null in self.evened.nulls()]

    def statistic(self) -> TopEigenvalue:
        return replace(super().statistic(), transforms=self.evened.transforms)

    def without(self, block: np.ndarray) -> Self | None:
        rest = super().without(block)
        evened = self.evened.without(block)
        if rest is None or evened is None:
            return None
        return replace(rest, evened=evened)

    def expected(self, block: np.ndarray) -> Expected:
        return self.evened.expected(block)
