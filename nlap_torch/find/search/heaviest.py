"""Three ways to a space's heaviest block, from the quickest to the most thorough.

Each gives the stages that it went through. A `size` of None is to be chosen.
"""

import numpy as np

from nlap_torch.find.blocks import Size
from nlap_torch.find.search.candidates import Context, Stage, ending_in
from nlap_torch.find.search.fixed_size import FixedSizeSearch
from nlap_torch.find.search.sizing import Sized, first_guess
from nlap_torch.find.search.space import SearchSpace

# With one mode, the size is chosen again after each search, at most so many times.
_MOST_RESIZINGS = 4


def by_size_rule(space: SearchSpace, context: Context) -> list[Stage]:
    """What a size rule that has starts of its own finds with no ranking at all."""
    sized = space.size_rule.choose(space.objective, rankings=[], known=[], rng=context.rng)
    return [Stage("search", sized.block)]


def by_eigenvector(space: SearchSpace, size: Size | None, context: Context) -> list[Stage]:
    """The paper's algorithm alone: the top k entries of the σ-Laplacian's top eigenvector."""
    weights = space.objective.weights
    scores = space.starts.eigenvector(size or first_guess(weights.sides))
    if size is None:
        sized = space.size_rule.choose(space.objective, [scores], known=[], rng=context.rng)
        size = weights.size_of(sized.block)
    return [Stage("sigma", weights.top(scores, size))]


def by_refinement(
    space: SearchSpace, size: Size | None, context: Context, *, restarts: bool
) -> list[Stage]:
    """From every ranking. With no size: search, choose it from what was found, and search again."""
    search = FixedSizeSearch(space, context)
    if size:
        return search.run(size, restarts=restarts)
    weights = space.objective.weights
    stages = search.run(first_guess(weights.sides), restarts=restarts)
    if weights.split:
        return ending_in(stages, _resized(space, stages[-1].block, context).block)

    best = Sized(stages[-1].block, -np.inf)
    for _ in range(_MOST_RESIZINGS):
        block = stages[-1].block
        resized = _resized(space, block, context)
        if resized.score > best.score:
            best = resized
        if len(best.block) == len(block):
            break
        stages = search.run(weights.size_of(best.block), known=best.block)
    return stages


def _resized(space: SearchSpace, block: np.ndarray, context: Context) -> Sized:
    """From a block and from the rankings that led to it."""
    rankings = space.starts.rankings(space.objective.weights.size_of(block))
    return space.size_rule.choose(space.objective, list(rankings.values()), [block], context.rng)
