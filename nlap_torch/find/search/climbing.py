"""Improve a block of a graph under its exact null law, by moving many vertices at a step.

Growth goes by an estimate that leaves out the chances of the pairs that are not edges. Those matter
in a dense graph, and where cells are missing.
"""

import math
from dataclasses import dataclass
from operator import itemgetter
from typing import Protocol

import numpy as np

from nlap_torch.find.blocks import Size
from nlap_torch.find.weights import SparseWeights

_MOST_STEPS = 12
# From so many members on, a block of two modes has raised their degrees enough to hide some of its
# gains. So it also tries taking in all that lose less than this.
_LARGE = 20
_LENIENT_BAR = -2.0
# A block is more than an edge or a star.
_FEWEST_VERTICES = 3
_FEWEST_ON_A_SIDE = 2


class CellLaw(Protocol):
    """A null law that can say what each vertex would add to a block."""

    graph: SparseWeights

    def surprise(self, block: np.ndarray, size_chosen: bool) -> float: ...

    def gains(self, block: np.ndarray) -> np.ndarray: ...

    def inner_degrees(self, block: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Climber:
    """Takes the vertices that gain most, for as long as that raises the surprise.

    Attributes:
        law: Gives the gains and the surprise.
        size: The size that the block must have, or None if it is free.
        least_share: With a free size, a member must be joined to this share of the others.
    """

    law: CellLaw
    size: Size | None
    least_share: float

    def climb(self, block: np.ndarray) -> np.ndarray:
        """The best block that is met on the way from this one, which may be of another size."""
        block = np.sort(block)
        best = self._surprise(block)
        sides = len(self.law.graph.sides)
        idle_steps = 0
        for step in range(_MOST_STEPS * sides):
            moves = self._moves(block, side=step % sides)
            surprise, moved = max(
                ((self._surprise(move), move) for move in moves), key=itemgetter(0)
            )
            if surprise > best:
                block = moved
                best = surprise
                idle_steps = 0
            else:
                idle_steps += 1
            if idle_steps == sides:
                break
        return block

    def _moves(self, block: np.ndarray, side: int) -> list[np.ndarray]:
        """With two modes, only one side moves, unless the size is wrong."""
        graph = self.law.graph
        gains = self.law.gains(block)
        if self.size and not self._has_the_size(block):
            return [np.sort(self._top(gains))]
        vertices = np.arange(graph.n)
        moves = (vertices < graph.split) == (side == 1)
        staying = block[~moves[block]]
        if self.size and len(self.size) == len(graph.sides):
            gains[staying] = np.inf
        if self.size:
            return [np.sort(self._top(gains))]

        candidates = vertices[moves & (graph.degrees > 0)]
        members = max(len(block) - len(staying), 1)
        # What one more member adds to log C(n, k).
        price = math.log(max(len(candidates) - members, 1) / members)
        blocks = []
        for bar in (max(price, 0), _LENIENT_BAR):
            chosen = np.sort(np.append(staying, candidates[gains[candidates] > bar]))
            blocks.append(self._without_loose_members(chosen))
            if not (graph.split and len(block) >= _LARGE):
                break
        return blocks

    def _top(self, gains: np.ndarray) -> np.ndarray:
        assert self.size is not None
        return self._counted.top(gains, self.size)

    @property
    def _counted(self) -> SparseWeights:
        """The graph as the size counts it: one number is for both modes together."""
        graph = self.law.graph
        if self.size and len(self.size) < len(graph.sides):
            return SparseWeights(graph.matrix)
        return graph

    def _has_the_size(self, block: np.ndarray) -> bool:
        return self._counted.size_of(block) == self.size

    def _without_loose_members(self, block: np.ndarray) -> np.ndarray:
        """The looser half of those that are too loose go first, which may save the others."""
        while self._is_large_enough(block):
            shares = self._shares_joined(block)
            too_loose = shares[(shares < self.least_share) | (shares == 0)]
            if not len(too_loose):
                break
            block = block[shares > np.median(too_loose)]
        return block

    def _shares_joined(self, block: np.ndarray) -> np.ndarray:
        size = self.law.graph.size_of(block)
        partners = np.repeat(size[::-1], size) if len(size) == 2 else len(block) - 1
        return self.law.inner_degrees(block) / partners

    def _is_large_enough(self, block: np.ndarray) -> bool:
        fewest = min(self.law.graph.size_of(block))
        return len(block) >= _FEWEST_VERTICES and fewest >= _FEWEST_ON_A_SIDE

    def will_do(self, block: np.ndarray) -> bool:
        """Whether a sorted block has the size that is asked for, or else is full enough."""
        if self.size:
            return self._has_the_size(block)
        if not self._is_large_enough(block):
            return False
        return not self.least_share or self._shares_joined(block).mean() >= self.least_share

    def _surprise(self, block: np.ndarray) -> float:
        if not self.will_do(block):
            return -math.inf
        return self.law.surprise(block, size_chosen=not self.size)
