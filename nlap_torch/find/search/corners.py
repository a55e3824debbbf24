"""The four corners into which a block cuts a table.

Once rows and columns have levels, a high block cannot be told from a low one in the same rows and
the other columns, nor from a high one in the other rows and the other columns.
"""

from dataclasses import dataclass

import numpy as np

from nlap_torch.find.blocks import Direction, Members, Size
from nlap_torch.find.preparation.lines import Axis
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.search.alternation import Alternation
from nlap_torch.find.search.refinement import truncated_power
from nlap_torch.find.significance.estimates import table_surprise
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import table_weights


@dataclass(frozen=True, eq=False)
class Corner:
    """A block and its direction. `marks` says which rows, and which columns, are in it."""

    marks: dict[Axis, np.ndarray]
    direction: Direction

    @classmethod
    def of(cls, block: np.ndarray, direction: Direction, shape: tuple[int, ...]) -> "Corner":
        is_member = np.isin(np.arange(sum(shape)), block)
        rows, columns = np.split(is_member, shape[:1])
        return cls({Axis.ROW: rows, Axis.COLUMN: columns}, direction)

    @property
    def members(self) -> Members:
        rows = self.marks[Axis.ROW]
        return Members(np.flatnonzero(np.append(rows, self.marks[Axis.COLUMN])), len(rows))

    def turned(self, line: Axis) -> "Corner":
        """The same finding, told by the other lines of this kind."""
        return Corner(self.marks | {line: ~self.marks[line]}, self.direction.opposite)

    def all_four(self) -> list["Corner"]:
        """This one first, and then the one that shares its rows."""
        beside = self.turned(Axis.COLUMN)
        return [self, beside, self.turned(Axis.ROW), beside.turned(Axis.ROW)]

    def with_lines(self, line: Axis, marks: np.ndarray | bool) -> "Corner":
        """Widened by the lines of this kind that are marked."""
        return Corner(self.marks | {line: self.marks[line] | marks}, self.direction)

    def climbed(self, cells: np.ndarray, normaliser: Normaliser) -> tuple["Corner", float]:
        """The block of any size that alternation reaches from this one, and its score."""
        alternation = Alternation(table_surprise, lambda block: None, normaliser)
        sized = alternation.from_columns(self._objective(cells), self.members.vertices)
        return Corner.of(sized.block, self.direction, cells.shape), sized.score

    def resized(self, cells: np.ndarray, size: Size) -> tuple["Corner", float]:
        """The block of this size that is reached from this one, and its weight."""
        objective = self._objective(cells)
        block = truncated_power(objective, self.members.vertices, size)
        return Corner.of(block, self.direction, cells.shape), objective.weights.total(block)

    def _objective(self, cells: np.ndarray) -> Standardised:
        return Standardised(table_weights(self.direction.signed(cells)))
