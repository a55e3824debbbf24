"""From rankings to a block: refine every start, then restart around single vertices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlap_torch.inference.refine import Tabu, links, top_k, truncated_power, weight
from nlap_torch.inference.starts import Starts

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


class Search:
    """The search for a block of any size in one matrix."""

    def __init__(self, starts: Starts, rng: np.random.Generator, progress: Progress) -> None:
        self.starts, self.operator, self.rng, self.progress = starts, starts.operator, rng, progress
        self.matrix = self.operator.matrix
        self.tabu = Tabu(self.matrix, self.operator.spread, rng)

    def run(
        self, k: int, known: np.ndarray | None = None
    ) -> tuple[list[Stage], dict[str, np.ndarray]]:
        """The stages, of which the last holds the best block, and the rankings they began with.

        The answer is no worse than a `known` block of this size.
        """
        self.progress("Ranking", 0, 1)
        rankings, stages = self.starts.rankings(k), []
        best = top_k(rankings["sigma"], k) if known is None else known
        for done, (name, scores) in enumerate(rankings.items()):
            self.progress("Refining", done, len(rankings))
            start = top_k(scores, k)
            powered = self._power(start, k)
            swapped = self.tabu.improve(powered, _SWAPS_PER_START)
            stages.append(Stage(name, start, powered, swapped))
            best = max(best, swapped, key=self._weight)
        return [*stages, Stage("search", self._restart(best, rankings, k))], rankings

    def _restart(self, best: np.ndarray, rankings: dict[str, np.ndarray], k: int) -> np.ndarray:
        """A global ranking can miss a block that the neighbours of one member would show."""
        n, most = self.operator.n, self._weight(best)
        # Each restart passes over all vertices, so a large graph gets fewer.
        count = min(n, max(4, min(_PIVOTS, 2_000_000 // n)))
        if self.operator.is_dense:
            pivots = top_k(rankings["degrees"], count)
            blocks = self.starts.around(pivots, k)
        else:
            pivots = self.rng.permutation(top_k(rankings["peeling"], min(n, 4 * count)))[:count]
            blocks = (self._neighbourhood(pivot, k) for pivot in pivots)
        for done in range(count):
            if most >= self.tabu.ceiling(k) or k == n:
                break
            self.progress("Restarting", done, count)
            block = self.tabu.improve(self._power(next(blocks), k), _SWAPS_PER_PIVOT)
            if (total := self._weight(block)) > most:
                best, most = block, total
        return best

    def _neighbourhood(self, pivot: int, k: int) -> np.ndarray:
        near = np.append(np.flatnonzero(links(self.matrix, np.array([pivot])) > 0), pivot)
        return near[top_k(links(self.matrix, near)[near], min(k, len(near)))]

    def _power(self, block: np.ndarray, k: int) -> np.ndarray:
        return truncated_power(self.matrix, block, k, self.operator.mean, self.operator.spread)

    def _weight(self, block: np.ndarray) -> float:
        return weight(self.matrix, block)
