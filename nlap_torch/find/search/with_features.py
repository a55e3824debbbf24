"""The likeliest block, given its vertices' features too.

A faint block is not the heaviest set of its size, so a search by weight alone would leave it for
noise. Here a set's worth is the log-likelihood ratio of its entries, plus their log-weights.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from nlap_torch.find.blocks import Size
from nlap_torch.find.search import heaviest
from nlap_torch.find.search.candidates import Context, Stage
from nlap_torch.find.search.space import SearchSpace

_MOST_ROUNDS = 10


class _Judged(NamedTuple):
    """A block, its worth, and what each vertex would add to that."""

    block: np.ndarray
    worth: float
    scores: np.ndarray


def likeliest(
    space: SearchSpace, by_weight: list[Stage], size: Size | None, context: Context
) -> list[Stage]:
    """From what the search by weight found, and from the eigenvectors that use the features.

    With no `size`, a block that its weight alone puts beyond doubt gives it, or else σ does.
    """
    weights = space.objective.weights
    if size is None:
        is_sure = space.candidate(by_weight).is_beyond_doubt
        stages = by_weight if is_sure else heaviest.by_eigenvector(space, None, context)
        size = weights.size_of(stages[-1].block)
    rankings = [space.starts.eigenvector(size), space.starts.deep_with_features(size)]
    starts = [weights.top(ranking, size) for ranking in rankings]
    if weights.size_of(by_weight[-1].block) == size:
        starts.append(by_weight[-1].block)
    best = max((_improved(space, start, size) for start in starts), key=lambda one: one.worth)
    return [*by_weight[:-1], Stage("search", best.block)]


def _improved(space: SearchSpace, block: np.ndarray, size: Size) -> _Judged:
    """Take the vertices that score highest, for as long as that makes a better block."""
    best = _judged(space, block, size)
    for _ in range(_MOST_ROUNDS):
        following = _judged(space, space.objective.weights.top(best.scores, size), size)
        if following.worth <= best.worth:
            break
        best = following
    return best


def _judged(space: SearchSpace, block: np.ndarray, size: Size) -> _Judged:
    matrix = space.objective
    members = torch.zeros(1, matrix.n, dtype=matrix.dtype, device="cpu")
    members[0, block] = 1
    # In standard deviations of an entry.
    links = matrix.product(members)[0].double().numpy() * math.sqrt(matrix.weights.scale)
    pairs = max(math.prod(size) if len(size) == 2 else math.comb(size[0], 2), 1)
    shift = max(links[block].sum() / 2 / pairs, 0.0)
    log_weights = space.starts.log_weights
    worth = pairs * shift**2 / 2 + log_weights[block].sum()
    return _Judged(block, float(worth), scores=shift * links + log_weights)
