"""From rankings to the heaviest block: refine every start, then restart around single vertices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlap_torch.inference.refine import Tabu, truncated_power
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.starts import Starts
from nlap_torch.inference.weights import Size, top_k

Progress = Callable[[str, int, int], None]
_SWAPS_PER_START = 4000
_PIVOTS = 128
_SWAPS_PER_PIVOT = 1500


@dataclass(frozen=True)
class Stage:
    """A start as it came, and what refinement made of it."""

    name: str
    start: np.ndarray
    after_power: np.ndarray | None = None
    after_tabu: np.ndarray | None = None

    def within(self, vertices: np.ndarray) -> "Stage":
        """In the whole, if these were the vertices of the part that was searched."""
        refined = (b if b is None else vertices[b] for b in (self.after_power, self.after_tabu))
        return Stage(self.name, vertices[self.start], *refined)


class Search:
    """The search for a block of any size. `goal` holds the entries that a block sums.

    It stops restarting at a block that is `good_enough`.
    """

    def __init__(
        self,
        starts: Starts,
        goal: Standardised,
        rng: np.random.Generator,
        progress: Progress,
        good_enough: Callable[[np.ndarray], bool] = lambda block: False,
    ) -> None:
        self.starts, self.goal, self.rng, self.progress = starts, goal, rng, progress
        self.weights, self.good_enough = goal.weights, good_enough
        self.tabu = Tabu(self.weights, goal.spread, rng)
        # Two sides are fitted to each other by the power steps, and leave less for swaps to do.
        self.effort = 5 if self.weights.split else 1

    def run(
        self, size: Size, known: np.ndarray | None = None, restarts: bool = True
    ) -> tuple[list[Stage], dict[str, np.ndarray]]:
        """The stages, of which the last holds the best block, and the rankings they began with.

        The answer is no worse than a `known` block of this size.
        """
        self.progress("Ranking", 0, 1)
        rankings, stages = self.starts.rankings(size), []
        best = self.weights.top(rankings["sigma"], size) if known is None else known
        for done, (name, scores) in enumerate(rankings.items()):
            self.progress("Refining", done, len(rankings))
            start = self.weights.top(scores, size)
            powered = truncated_power(self.goal, start, size)
            swapped = self.tabu.improve(powered, _SWAPS_PER_START // self.effort)
            stages.append(Stage(name, start, powered, swapped))
            best = max(best, swapped, key=self.weights.total)
        best = self._restart(best, rankings, size) if restarts else best
        return [*stages, Stage("search", best)], rankings

    def _restart(self, best: np.ndarray, rankings: dict[str, np.ndarray], size: Size) -> np.ndarray:
        """A global ranking can miss a block that the neighbours of one member would show."""
        weights, most = self.weights, self.weights.total(best)
        # Each restart passes over all vertices, so a large graph gets fewer.
        n = weights.sides[-1]
        count = min(n, max(4, min(_PIVOTS // len(size), 2_000_000 // weights.n)))
        if self.goal.is_dense:
            pivots = weights.split + top_k(rankings["degrees"][weights.split :], count)
            blocks = self.starts.around(pivots, size)
        else:
            likely = rankings.get("peeling", rankings["degrees"])[weights.split :]
            pivots = weights.split + self.rng.permutation(top_k(likely, min(n, 4 * count)))[:count]
            blocks = (self._neighbourhood(pivot, size) for pivot in pivots)
        settled = self.good_enough(best)
        for done in range(count):
            if settled or most >= self.tabu.ceiling(size) or size == weights.sides:
                break
            self.progress("Restarting", done, count)
            start = truncated_power(self.goal, next(blocks), size)
            block = self.tabu.improve(start, _SWAPS_PER_PIVOT // self.effort**2)
            if (total := weights.total(block)) > most:
                best, most, settled = block, total, self.good_enough(block)
        return best

    def _neighbourhood(self, pivot: int, size: Size) -> np.ndarray:
        near = np.append(np.flatnonzero(self.weights.links(np.array([pivot])) > 0), pivot)
        if self.weights.split:
            return near
        return near[top_k(self.weights.links(near)[near], min(size[0], len(near)))]
