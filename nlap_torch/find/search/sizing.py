"""Choose k when the user has not: the block that is least likely to be chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from nlap_torch.find.blocks import Size, top_k
from nlap_torch.find.significance.estimates import MeanShift
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import Weights

# A first guess has β√n members on each side, with β at about the threshold.
_GUESSED_BETA = 0.8
# Neither a guess nor the range of sizes is cut below this, if there are so many vertices.
_SMALLEST = 3
# No larger block is considered, since all the pairs among that many vertices are summed.
_LARGEST = 5000


class Sized(NamedTuple):
    """A block whose size was chosen, and the estimate of its surprise."""

    block: np.ndarray
    score: float


class SizeRule(Protocol):
    """Finds a block of the best size, from rankings and from `known` blocks of other sizes."""

    def choose(
        self,
        objective: Standardised,
        rankings: Sequence[np.ndarray],
        known: Sequence[np.ndarray],
        rng: np.random.Generator,
    ) -> Sized: ...


def first_guess(sides: Size) -> Size:
    """The size to search for before anything is known."""
    return tuple(min(n, max(_SMALLEST, round(_GUESSED_BETA * math.sqrt(n)))) for n in sides)


@dataclass(frozen=True)
class BestPrefix:
    """The best top-k set over all rankings and all k up to n/2, in a matrix over all vertices."""

    scorer: MeanShift

    def choose(
        self,
        objective: Standardised,
        rankings: Sequence[np.ndarray],
        known: Sequence[np.ndarray],
        rng: np.random.Generator,
    ) -> Sized:
        rankings = list(rankings)
        for block in known:
            rankings += _rankings_around(objective.weights, block)
        best = Sized(np.empty(0, int), -np.inf)
        for scores in rankings:
            prefix = self._best_prefix(objective, _leading_vertices(objective.weights, scores))
            if prefix.score > best.score:
                best = prefix
        return best

    def _best_prefix(self, objective: Standardised, order: np.ndarray) -> Sized:
        """Of those with two members or more."""
        weights = objective.weights
        lengths = np.arange(2, len(order) + 1)
        if weights.split:
            rows = np.cumsum(order < weights.split)[1:]
            sizes = [rows, lengths - rows]
        else:
            sizes = [lengths]
        ordered = weights.matrix[order][:, order]
        to_earlier = sparse.tril(ordered) if sparse.issparse(ordered) else np.tril(ordered)
        totals = np.cumsum(to_earlier.sum(1), dtype=float)[1:]
        scores = self.scorer(
            totals, sizes, sides=weights.sides, mean=objective.mean, spread=objective.spread
        )
        return Sized(order[: lengths[scores.argmax()]], float(scores.max()))


def _leading_vertices(weights: Weights, scores: np.ndarray) -> np.ndarray:
    """As many as a block may have, best first."""
    most = max(weights.n // 2, min(weights.n, _SMALLEST))
    order = top_k(scores, min(most, _LARGEST))
    if not weights.split:
        return order
    # Neither side of a prefix may be empty.
    first_pair = weights.top(scores, (1, 1))
    return np.append(first_pair, order[~np.isin(order, first_pair)])


def _rankings_around(weights: Weights, block: np.ndarray) -> list[np.ndarray]:
    """By weight towards a block, without and with its members first."""
    links = weights.links(block)
    if weights.split:  # Each side is linked to the other's members.
        rows, columns = weights.size_of(block)
        links /= np.repeat([max(columns, 1), max(rows, 1)], weights.sides)
    is_member = np.isin(np.arange(weights.n), block)
    members_first = np.where(is_member, links + (np.ptp(links) + 1), links)
    return [links, members_first]
