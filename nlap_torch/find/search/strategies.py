"""Whole searches, each of which gives a problem's blocks one after the other."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np

from nlap_torch.find.blocks import Direction, Size, pairs
from nlap_torch.find.search.candidates import Candidate, Context, Stage, by_surprise
from nlap_torch.find.search.climbing import CellLaw, Climber
from nlap_torch.find.search.growth import LEAST_DENSITY, WORK_PER_EDGE, EdgeScorer, grow_blocks
from nlap_torch.find.search.residuals import HasResiduals, residual_starts
from nlap_torch.find.significance.nulls import degrees_are_uneven
from nlap_torch.find.significance.surprise import p_value
from nlap_torch.find.standardise import DENSE_FROM
from nlap_torch.find.weights import Weights

# Two blocks are one if |A ∩ B|²/(|A|·|B|) reaches this,
_SAME_FROM = 0.1
# or if more than this share of the later one is inside the earlier.
_INSIDE_ABOVE = 0.5
# Above this many vertices, a graph's blocks of any size are left to growth alone.
_SPECTRAL_UP_TO = 20_000
# Degrees are uneven from so many standard errors on, which a block near the threshold stays under.
_UNEVEN_FROM = 6
# Of the blocks that are grown to a given size, so many are scored exactly.
_MOST_SCORED = 200
# So many of the best distinct blocks that were grown are improved further.
_MOST_CLIMBED = 10
# With this share of the pairs joined, neighbours in common are mostly chance, and mislead growth.
_CROWDED_FROM = 0.05


class Searchable(Protocol):
    """What a search needs of a problem. `problems.base.Problem` explains each part."""

    @property
    def weights(self) -> Weights: ...

    @property
    def size(self) -> Size | None: ...

    def best_block(self, context: Context) -> Candidate: ...

    def as_reported(self, candidate: Candidate) -> Candidate: ...

    def without(self, block: np.ndarray) -> "Searchable | None": ...


class EdgeLaw(EdgeScorer, CellLaw, HasResiduals, Protocol):
    """What growth and climbing need of a null law."""


class RefittedLaw(EdgeLaw, Protocol):
    """One that can be fitted again with a block's cells missing, unless that changes nothing."""

    def without(self, block: np.ndarray) -> "RefittedLaw | None": ...


# From the blocks that have been given so far, another search's best one, if it has any.
Opinion = Callable[[list[np.ndarray], Context], Candidate | None]


class ByWeight:
    """Each block is the heaviest of what the earlier ones have left."""

    # How a size is chosen, in the words of the report.
    size_rule_text = "the size at which the block's log-likelihood ratio most exceeds log C(n, k)"
    # Whether `least_p_value` is part of what was searched for, and so may stand in for a test.
    ranks_by_surprise = False

    def __init__(self, problem: Searchable, context: Context) -> None:
        self.problem = problem
        self.context = context

    def blocks(self) -> Iterator[Candidate]:
        """Each is searched for only when it is asked for. None is given twice."""
        remainder: Searchable | None = self.problem
        given: set[frozenset[int]] = set()
        while remainder is not None:
            candidate = remainder.best_block(self.context)
            reported = remainder.as_reported(candidate)
            members = frozenset(reported.block.tolist())
            if members not in given:
                given.add(members)
                yield reported
            remainder = remainder.without(candidate.block)

    def least_p_value(self) -> float:
        """That of the best block of a sort that λ₁ can miss, or 1 if none is sought."""
        return 1.0


class ByWeightAndGrowth(ByWeight):
    """The same, with growth from seeds for a second opinion on whether there is any block."""

    # A block of free size keeps only members that are joined to this share of the others.
    least_share = LEAST_DENSITY
    # How long growth may go on in a large graph.
    work_per_edge = WORK_PER_EDGE
    # So many of the blocks that are grown are scored exactly, or all if this is None.
    most_scored: int | None = None

    def __init__(self, problem: Searchable, context: Context, law: EdgeLaw) -> None:
        super().__init__(problem, context)
        self.law = law

    def least_p_value(self) -> float:
        return p_value(self._grown[0].merit) if self._grown else 1.0

    @cached_property
    def _degrees_are_even(self) -> bool:
        return not degrees_are_uneven(self.law.graph, _UNEVEN_FROM)

    @cached_property
    def _grown(self) -> list[Candidate]:
        """Blocks of any size from every seed, most surprising first."""
        self.context.progress("Growing blocks", 0, 1)
        blocks, share_tried = grow_blocks(self.law, self.context.rng, None, self.work_per_edge)
        if share_tried < 1 and not self._degrees_are_even:
            note = f"blocks were grown from {share_tried:.0%} of the vertices, to bound the time"
            if note not in self.context.notes:
                self.context.notes.append(note)
        return self._improved(self._scored(blocks[: self.most_scored], size_chosen=True), size=None)

    def _improved(self, candidates: list[Candidate], size: Size | None) -> list[Candidate]:
        """With what climbing makes of the best of them, and of the residuals' leading vectors."""
        starts = [leader.block for leader in islice(_distinct(candidates), _MOST_CLIMBED)]
        if self._residuals_may_help:
            freely = Climber(self.law, size=None, least_share=0)
            starts += map(freely.climb, residual_starts(self.law, self.context.rng))
        climber = Climber(self.law, size, self.least_share)
        climbed = [block for block in map(climber.climb, starts) if climber.will_do(block)]
        return by_surprise(candidates + self._scored(climbed, size_chosen=not size))

    @property
    def _residuals_may_help(self) -> bool:
        graph = self.law.graph
        in_use = graph.size_of(np.flatnonzero(graph.degrees))
        return graph.matrix.nnz / 2 >= _CROWDED_FROM * pairs(in_use)

    def _scored(self, blocks: list[np.ndarray], size_chosen: bool) -> list[Candidate]:
        candidates = []
        for block in blocks:
            surprise = self.law.surprise(block, size_chosen)
            candidates.append(Candidate([Stage("growth", block)], Direction.HIGH, surprise))
        return by_surprise(candidates)


class BySurprise(ByWeightAndGrowth):
    """Blocks that are dense beyond what the degrees explain. They may overlap a little.

    No more than `most` of them will be asked for.
    """

    size_rule_text = "the size at which the block is most surprising, given its members' degrees"
    ranks_by_surprise = True

    def __init__(
        self, problem: Searchable, context: Context, law: EdgeLaw, most: int | None
    ) -> None:
        super().__init__(problem, context, law)
        self.most = most

    def blocks(self) -> Iterator[Candidate]:
        size = self.problem.size
        candidates = self._heaviest() if self._weight_may_help() else []
        candidates += self._grown_to(size) if size else self._grown
        candidates = [candidate for candidate in candidates if self._has_pairs(candidate)]
        if not candidates:
            candidates = [next(super().blocks())]
        return _distinct(by_surprise(candidates))

    def _weight_may_help(self) -> bool:
        """With even degrees the heaviest block is the most surprising, and the spectral search
        finds fainter ones than growth does.
        """
        weights = self.problem.weights
        if weights.n > _SPECTRAL_UP_TO and not self.problem.size:
            return False
        return self._degrees_are_even or weights.filled_share > DENSE_FROM

    def _heaviest(self) -> list[Candidate]:
        candidates = []
        for candidate in super().blocks():
            candidates.append(candidate)
            is_chance = candidate.merit < 0 and not self.problem.size
            if is_chance or len(candidates) == self.most:
                break
        return candidates

    def _grown_to(self, size: Size) -> list[Candidate]:
        blocks = grow_blocks(self.law, self.context.rng, sum(size), self.work_per_edge).blocks
        blocks = blocks[:_MOST_SCORED]
        if len(size) == 2:  # Growth counts both sides together, so each may have the wrong number.
            climber = Climber(self.law, size, self.least_share)
            for index, block in enumerate(blocks):
                if self.problem.weights.size_of(block) != size:
                    blocks[index] = climber.climb(block)
            blocks = [block for block in blocks if climber.will_do(block)]
        return self._improved(self._scored(blocks, size_chosen=False), size)

    def _has_pairs(self, candidate: Candidate) -> bool:
        return pairs(self.problem.weights.size_of(candidate.block)) > 0


class BySurpriseOfWeights(BySurprise):
    """A block need not be full of edges here, since their weights can make it one."""

    size_rule_text = "the size at which the block is most surprising, given the levels"
    least_share = 0.0
    # The residuals find what is large, so growth gets only its fixed allowance.
    work_per_edge = 0


class BySurpriseInTurn(BySurpriseOfWeights):
    """Each block is the most surprising under a law that is fitted without the earlier ones.

    Unless a block is beyond doubt, a `second_opinion` is asked for.
    """

    # Only the best block is wanted of each turn.
    most_scored = _MOST_SCORED
    law: RefittedLaw

    def __init__(
        self, problem: Searchable, context: Context, law: RefittedLaw, second_opinion: Opinion
    ) -> None:
        super().__init__(problem, context, law, most=1)
        self.second_opinion = second_opinion

    def blocks(self) -> Iterator[Candidate]:
        search = self
        earlier: list[np.ndarray] = []
        candidate: Candidate | None = self._next(earlier) or next(super().blocks())
        while candidate is not None:
            yield candidate
            earlier.append(candidate.block)
            law = search.law.without(candidate.block)
            if law is None:
                return
            search = BySurpriseInTurn(self.problem, self.context, law, self.second_opinion)
            candidate = search._next(earlier)

    def _next(self, earlier: list[np.ndarray]) -> Candidate | None:
        best = self._best()
        if best and best.is_beyond_doubt:
            return best
        other = self.second_opinion(earlier, self.context)
        if other and other.merit > max(best.merit if best else 0, 0):
            return other
        return best

    def _best(self) -> Candidate | None:
        size = self.problem.size
        candidates = self._grown_to(size) if size else self._grown
        candidates = [candidate for candidate in candidates if self._has_pairs(candidate)]
        if not candidates:
            return None
        return self._cause_of(candidates[0], candidates) or candidates[0]

    def _cause_of(self, best: Candidate, candidates: list[Candidate]) -> Candidate | None:
        """A block raises its lines' levels, and so the other rows look high in the other columns.

        If the best block is only that echo of a smaller one, this gives the smaller.
        """
        is_member = np.zeros(self.law.graph.n, bool)
        is_member[best.block] = True
        for other in candidates:
            if other.merit <= 0:
                return None
            if self._cells(other) < self._cells(best) and not is_member[other.block].any():
                law = self.law.without(other.block)
                is_echo = law is not None and law.surprise(best.block, not self.problem.size) <= 0
                return other if is_echo else None
        return None

    def _cells(self, candidate: Candidate) -> float:
        return pairs(self.law.graph.size_of(candidate.block))

    @property
    def _residuals_may_help(self) -> bool:
        return True


def _distinct(candidates: list[Candidate]) -> Iterator[Candidate]:
    """Each that overlaps little with those that were given before it."""
    given: defaultdict[int, list[Candidate]] = defaultdict(list)  # By each of their vertices.
    for candidate in candidates:
        vertices = candidate.block.tolist()
        shared = Counter(other for vertex in vertices for other in given.get(vertex, ()))
        if any(_are_one(candidate, other, count) for other, count in shared.items()):
            continue
        for vertex in vertices:
            given[vertex].append(candidate)
        yield candidate


def _are_one(later: Candidate, earlier: Candidate, shared: int) -> bool:
    alike = shared**2 >= _SAME_FROM * len(later.block) * len(earlier.block)
    return alike or shared > _INSIDE_ABOVE * len(later.block)
