"""A symmetric matrix of real values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.find.blocks import Size
from nlap_torch.find.preparation.transforms import clipping
from nlap_torch.find.preparation.vertices import levels_may_differ, varying_vertices
from nlap_torch.find.problems.base import Expected
from nlap_torch.find.problems.real_valued import RealValuedProblem, more_likely
from nlap_torch.find.request import Request
from nlap_torch.find.search.candidates import Context, Stage, ending_in
from nlap_torch.find.search.fixed_size import FixedSizeSearch
from nlap_torch.find.search.space import SearchSpace
from nlap_torch.find.significance.nulls import Null, matrices_with_levels, shuffled_matrices
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import SymmetricWeights, Weights
from nlap_torch.readers.network import Network

_ARE_INNER_PRODUCTS = (
    "the entries are covariances or other inner products, which depend on each other, so no valid "
    "p-value can be given. Give the samples with --correlate, or correlations with --samples N"
)


class SearchedPart(NamedTuple):
    """The vertices that are `kept`, unless all are, their `weights`, and `notes` on the others."""

    kept: np.ndarray | None
    weights: Weights
    notes: list[str]


def searched_part(network: Network, request: Request) -> SearchedPart:
    """A real matrix without its constant rows."""
    whole = SearchedPart(None, SymmetricWeights(network.matrix), [])
    if request.values.normalize == "none":
        return whole
    kept = varying_vertices(network.matrix)
    if len(kept) == network.n:
        return whole
    note = f"{count(network.n - len(kept), 'constant row')} left out"
    return SearchedPart(kept, whole.weights.among(kept), [note])


def obstacle_in(network: Network) -> str | None:
    return _ARE_INNER_PRODUCTS if network.inner_products else None


@dataclass(frozen=True, kw_only=True, eq=False)
class MatrixProblem(RealValuedProblem):
    """It is searched as it was given, through its transforms."""

    can_normalise = True

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        kept, weights, notes = searched_part(network, request)
        return cls(
            request=request,
            network=network,
            weights=weights,
            kept=kept,
            notes=notes,
            obstacle=obstacle_in(network),
        )

    def check_size(self, size: Size) -> None:
        if self.weights.n < size[0] <= self.network.n and len(size) == 1:
            raise NlapError(
                f"k = {size[0]} is more than the {self.weights.n} vertices that are left without "
                "the constant rows. Choose a smaller k, or keep them with --normalize none."
            )
        super().check_size(size)

    def expected(self, block: np.ndarray) -> Expected:
        return Expected(self.background_density if self.kept is None else self._mean_of_kept)

    @cached_property
    def _mean_of_kept(self) -> float:
        assert self.kept is not None
        return self.given.among(self.kept).mean()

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
