"""A real matrix whose vertices differ in level or in spread."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.errors import count
from nlap_torch.inference.blocks import Direction
from nlap_torch.inference.preparation.levels import Levels
from nlap_torch.inference.preparation.vertices import centred, evened, varying_vertices
from nlap_torch.inference.problems.base import Expected
from nlap_torch.inference.problems.matrix import MatrixProblem
from nlap_torch.inference.request import Request
from nlap_torch.inference.significance.nulls import Null
from nlap_torch.inference.significance.statistic import TopEigenvalue
from nlap_torch.inference.significance.surprise import Scorer
from nlap_torch.inference.weights import SymmetricWeights, Weights
from nlap_torch.readers.network import Network

_NOTE = (
    "the vertices differ in level or spread, so a block is judged once they are evened out "
    "(under --normalize none, heavy vertices can be a block)"
)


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
        kept = varying_vertices(network.matrix)
        scores, levels = evened(network.matrix[np.ix_(kept, kept)], request.rng())
        left_out = network.n - len(kept)
        notes = [f"{count(left_out, 'constant row')} left out"] if left_out else []
        return cls(
            request=request,
            network=network,
            weights=SymmetricWeights(scores),
            kept=kept,
            notes=[*notes, _NOTE],
            levels=levels,
        )

    @property
    def assumption(self) -> str:
        return f"{super().assumption}, once the vertices are evened out"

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
        assert evened.kept is not None
        return cls(
            request=request,
            network=network,
            weights=evened.given.among(evened.kept),
            kept=evened.kept,
            notes=evened.notes,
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
