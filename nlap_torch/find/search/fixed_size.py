"""The heaviest block of one size: refine every start, then restart around single vertices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlap_torch.find.blocks import Size, top_k
from nlap_torch.find.search.candidates import Context, Stage
from nlap_torch.find.search.refinement import Tabu, truncated_power
from nlap_torch.find.search.space import SearchSpace


class _Swaps(NamedTuple):
    """The length of a tabu search from a ranking, and from a pivot."""

    per_start: int
    per_pivot: int


_ONE_MODE_SWAPS = _Swaps(per_start=4000, per_pivot=1500)
# Two sides are fitted to each other by the power steps, and leave less for swaps to do.
_TWO_MODE_SWAPS = _Swaps(per_start=800, per_pivot=60)

# The most restarts with one mode. Two modes get half as many.
_MOST_PIVOTS = 128
_FEWEST_PIVOTS = 4
# Each restart passes over all vertices, so a large graph gets only as many as visit this number.
_VERTEX_VISITS = 2_000_000
# In a sparse graph the pivots are drawn from so many times their number of likely vertices.
_PIVOT_POOL = 4


class FixedSizeSearch:
    """Searches one space, for one size after another."""

    def __init__(self, space: SearchSpace, context: Context) -> None:
        self.space = space
        self.context = context
        self.weights = space.objective.weights
        self.tabu = Tabu(space.objective, context.rng, space.tabu_candidates)
        self.swaps = _TWO_MODE_SWAPS if self.weights.split else _ONE_MODE_SWAPS

    def run(
        self, size: Size, *, known: np.ndarray | None = None, restarts: bool = True
    ) -> list[Stage]:
        """A stage for each ranking, and a last one with the best block.

        That is no worse than a `known` block of this size.
        """
        self.context.progress("Ranking", 0, 1)
        rankings = self.space.starts.rankings(size)
        best = self.weights.top(rankings["sigma"], size) if known is None else known
        stages = []
        for done, (name, scores) in enumerate(rankings.items()):
            self.context.progress("Refining", done, len(rankings))
            start = self.weights.top(scores, size)
            after_power = truncated_power(self.space.objective, start, size)
            after_tabu = self.tabu.improve(after_power, self.swaps.per_start)
            stages.append(Stage(name, start, after_power, after_tabu))
            best = max(best, after_tabu, key=self.weights.total)
        if restarts:
            best = self._restart(best, size)
        return [*stages, Stage("search", best)]

    def _restart(self, best: np.ndarray, size: Size) -> np.ndarray:
        """A global ranking can miss a block that the neighbours of one member would show."""
        count = self._pivot_count()
        starts = self._starts_around_pivots(count, size)
        best_total = self.weights.total(best)
        good_enough = self.space.is_good_enough(best)
        for done in range(count):
            unbeatable = best_total >= self.tabu.ceiling(size) or size == self.weights.sides
            if good_enough or unbeatable:
                break
            self.context.progress("Restarting", done, count)
            block = truncated_power(self.space.objective, next(starts), size)
            block = self.tabu.improve(block, self.swaps.per_pivot)
            total = self.weights.total(block)
            if total > best_total:
                best = block
                best_total = total
                good_enough = self.space.is_good_enough(block)
        return best

    def _pivot_count(self) -> int:
        sides = self.weights.sides
        affordable = min(_MOST_PIVOTS // len(sides), _VERTEX_VISITS // self.weights.n)
        return min(max(affordable, _FEWEST_PIVOTS), sides[-1])

    def _starts_around_pivots(self, count: int, size: Size) -> Iterator[np.ndarray]:
        """The pivots are chosen at once, on the last side. Each start is made when it is needed."""
        split = self.weights.split
        rankings = self.space.starts.rankings(size)
        if self.space.objective.is_dense:
            pivots = split + top_k(rankings["degrees"][split:], count)
            return self.space.starts.around(pivots, size)
        scores = rankings.get("peeling", rankings["degrees"])[split:]
        pool = top_k(scores, min(len(scores), _PIVOT_POOL * count))
        pivots = split + self.context.rng.permutation(pool)[:count]
        return (self._neighbourhood(pivot, size) for pivot in pivots)

    def _neighbourhood(self, pivot: int, size: Size) -> np.ndarray:
        """The pivot and its neighbours. With one mode, the k of them that are best linked."""
        neighbours = np.flatnonzero(self.weights.links(np.array([pivot])) > 0)
        near = np.append(neighbours, pivot)
        if self.weights.split:
            return near
        inner_links = self.weights.links(near)[near]
        return near[top_k(inner_links, min(size[0], len(near)))]
