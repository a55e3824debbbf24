"""Combinatorial steps that look for the k vertices with the most weight among them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlap_torch.find.blocks import Size, pairs
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import Weights
from nlap_torch.jit import kernel

# Truncated power iteration stops when it repeats itself, or after so many steps for each side.
_POWER_STEPS = 20
# In standard deviations of an entry: enough to let a member win a tie, and no more.
_MEMBERS_EDGE = 1e-6

# Tabu search scans every candidate at each swap, so a large input offers only so many.
TABU_CANDIDATES = 3000
# The most swaps for which a vertex that left may not return, and one that entered may not leave.
_TENURE_OUTSIDE = 12
_TENURE_INSIDE = 7
# The ring of vertices that left lately. It is longer than any of them stays barred.
_RING = 16
# The rest are in standard deviations of an entry. A penalty that outweighs any vertex's links:
_BARRED = 1e15
# The noise that breaks ties at random:
_JITTER = 1e-4
# Differences smaller than these are rounding, in a vertex's links and in a block's running total:
_LINKS_ROUNDING = 1e-9
_TOTAL_ROUNDING = 1e-7


def truncated_power(objective: Standardised, block: np.ndarray, size: Size) -> np.ndarray:
    """Repeat: keep the vertices with the most weight towards the block. Gives the best seen."""
    weights = objective.weights
    best = block
    best_total = weights.total(block) if weights.size_of(block) == size else -np.inf
    seen = set()
    for step in range(_POWER_STEPS * len(size)):
        turn = step % len(size)
        block = _power_step(objective, block, size, rows_stay=turn == 1)
        state = (block.tobytes(), turn)
        if state in seen:
            break
        seen.add(state)
        total = weights.total(block)
        if total > best_total:
            best = block
            best_total = total
    return best


def _power_step(
    objective: Standardised, block: np.ndarray, size: Size, rows_stay: bool
) -> np.ndarray:
    weights = objective.weights
    links = weights.links(block)
    # With one mode, a member has one pair fewer than an outsider.
    missing_pair = 0.0 if weights.split else objective.mean
    links[block] += missing_pair + _MEMBERS_EDGE * objective.spread
    if weights.split and weights.size_of(block) == size:  # The two sides move in turn.
        is_row = block < weights.split
        staying = block[is_row] if rows_stay else block[~is_row]
        links[staying] = np.inf
    return np.sort(weights.top(links, size))


class _Graph(NamedTuple):
    """A symmetric CSR array over all vertices, in standard deviations of an entry."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    split: int


class Tabu:
    """Swaps that may lose weight for a while, with recent moves barred from being undone."""

    def __init__(
        self, objective: Standardised, rng: np.random.Generator, candidates: int = TABU_CANDIDATES
    ) -> None:
        self.weights = objective.weights
        self.spread = objective.spread
        self.rng = rng
        self.candidates = candidates

    def ceiling(self, size: Size) -> float:
        """No block of this size can weigh more. In a graph, this is a clique."""
        return self._heaviest_entry * pairs(size)

    def improve(self, block: np.ndarray, swaps: int) -> np.ndarray:
        """The best block met in so many swaps from this one."""
        size = self.weights.size_of(block)
        if size == self.weights.sides:
            return block
        if self.weights.n <= self.candidates:
            vertices = np.arange(self.weights.n)
            graph = self._whole_graph
        else:
            vertices = self._nearest_vertices(block, size)
            graph = self._as_graph(self.weights.among(vertices))
        start = vertices.searchsorted(block).astype(np.int64)
        ceiling = self.ceiling(size) / self.spread
        return vertices[_tabu_search(graph, start, swaps, ceiling, self.rng)]

    @cached_property
    def _heaviest_entry(self) -> float:
        return float(self.weights.matrix.max())

    @cached_property
    def _whole_graph(self) -> _Graph:
        return self._as_graph(self.weights)

    def _nearest_vertices(self, block: np.ndarray, size: Size) -> np.ndarray:
        """In order: the members, and on each side at least as many others if there are."""
        closeness = self.weights.closeness(block)
        closeness[block] = np.inf
        per_side = self.candidates // len(size)
        offered = tuple(
            min(n, max(per_side, 2 * k)) for n, k in zip(self.weights.sides, size, strict=True)
        )
        return np.sort(self.weights.top(closeness, offered))

    def _as_graph(self, weights: Weights) -> _Graph:
        matrix = weights.to_csr()
        return _Graph(
            starts=matrix.indptr.astype(np.int64),
            neighbours=matrix.indices.astype(np.uint32),
            weights=matrix.data.astype(float) / self.spread,
            split=weights.split,
        )


@kernel()
def _tabu_search(
    graph: _Graph, block: np.ndarray, swaps: int, ceiling: float, rng: np.random.Generator
) -> np.ndarray:
    """Each swap takes in the best linked outsider, and then drops the worst linked member."""
    n = len(graph.starts) - 1
    k = len(block)
    tenure_outside = min(_TENURE_OUTSIDE, n - k)
    tenure_inside = min(_TENURE_INSIDE, k // 2 + 1)
    links = np.zeros(n)
    # The swap from which each vertex may move again.
    free_at = np.zeros(n, np.int64)
    # Added to a vertex's links: noise if it may enter, and a penalty if not.
    bonus = _JITTER * rng.random(n)
    departed = np.full(_RING, -1)
    for vertex in block:
        _add_links(graph, links, vertex, 1.0)
        bonus[vertex] = -_BARRED
    total = links[block].sum() / 2
    best = block.copy()
    best_total = total

    for swap in range(swaps):
        if best_total >= ceiling - _LINKS_ROUNDING * abs(ceiling):
            break
        for slot in range(_RING):
            if departed[slot] >= 0 and free_at[departed[slot]] <= swap:
                bonus[departed[slot]] = _JITTER * rng.random()
                departed[slot] = -1
        # With two modes the sides take turns, and a vertex replaces one of its own side.
        is_turn_of_rows = graph.split > 0 and swap % 2 == 1
        side = (0, graph.split) if is_turn_of_rows else (graph.split, n)

        enters = _strongest_outsider(links, bonus, side)
        if enters < 0:
            continue
        total += links[enters]
        _add_links(graph, links, enters, 1.0)
        bonus[enters] = -_BARRED
        free_at[enters] = swap + 1 + int(tenure_inside * rng.random())

        first_place = int(k * rng.random())
        place = _weakest_place(block, links, free_at, swap, side, first_place)
        leaves = block[place]
        block[place] = enters
        total -= links[leaves]
        _add_links(graph, links, leaves, -1.0)
        free_at[leaves] = swap + 2 + int(tenure_outside * rng.random())
        departed[swap % _RING] = leaves

        if total > best_total + _TOTAL_ROUNDING:
            best = block.copy()
            best_total = total
    return best


@kernel(allocates=False, inner=True)
def _strongest_outsider(links: np.ndarray, bonus: np.ndarray, side: tuple[int, int]) -> int:
    """Among the vertices in the range `side`, or −1 if all of them are barred."""
    first, end = side
    chosen = -1
    strongest = -_BARRED / 2
    for vertex in range(first, end):
        strength = links[vertex] + bonus[vertex]
        if strength > strongest:
            chosen = vertex
            strongest = strength
    return chosen


@kernel(allocates=False, inner=True)
def _weakest_place(
    block: np.ndarray,
    links: np.ndarray,
    free_at: np.ndarray,
    swap: int,
    side: tuple[int, int],
    first_place: int,
) -> int:
    """Where in the block its weakest member on one side is. Ties go to the first that is met."""
    first, end = side
    chosen = 0
    weakest = np.inf
    for step in range(len(block)):
        place = (first_place + step) % len(block)
        member = block[place]
        strength = links[member] + (_BARRED if free_at[member] > swap else 0.0)
        if strength < weakest - _LINKS_ROUNDING and first <= member < end:
            chosen = place
            weakest = strength
    return chosen


@kernel(allocates=False, inner=True)
def _add_links(graph: _Graph, links: np.ndarray, vertex: int, sign: float) -> None:
    # With unsigned indices Numba does not check for negative ones.
    for edge in range(np.uintp(graph.starts[vertex]), np.uintp(graph.starts[vertex + 1])):
        links[graph.neighbours[edge]] += sign * graph.weights[edge]
