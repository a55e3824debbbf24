"""A block's members, its size and its direction.

The vertices of a two-mode input are numbered rows first and columns after them, and `split` is the
number of rows. With one mode, `split` is 0. The searches pass blocks about as plain arrays of
vertices, and `Members` takes one apart into its rows and columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

import numpy as np

# The number of members on each side: (k,) with one mode, and (rows, columns) with two.
Size = tuple[int, ...]
# One count, or an array of them for many blocks at once.
Count = TypeVar("Count", float, np.ndarray)


class Direction(Enum):
    """Whether a block's entries lie above the others or below them."""

    HIGH = "high"
    LOW = "low"

    @property
    def opposite(self) -> "Direction":
        return Direction.LOW if self is Direction.HIGH else Direction.HIGH

    def signed(self, values: np.ndarray) -> np.ndarray:
        """The values with the sign that makes such a block a high one."""
        return values if self is Direction.HIGH else -values


@dataclass(frozen=True, eq=False)
class Members:
    """A block's vertices, by side. With one mode, each is both a row and a column."""

    vertices: np.ndarray
    split: int

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, split: int) -> "Members":
        """The two-mode block on these rows and columns."""
        return cls(np.append(rows, split + columns), split)

    @property
    def rows(self) -> np.ndarray:
        """Positions among the rows."""
        if not self.split:
            return self.vertices
        return self.vertices[self.vertices < self.split]

    @property
    def columns(self) -> np.ndarray:
        """Positions among the columns, of which the first is 0."""
        return self.vertices[self.vertices >= self.split] - self.split

    @property
    def by_side(self) -> tuple[np.ndarray, ...]:
        """One array of positions for each mode."""
        return (self.rows, self.columns) if self.split else (self.vertices,)

    @property
    def size(self) -> Size:
        return tuple(len(side) for side in self.by_side)


def pairs(size: Sequence[Count]) -> Count:
    """How many entries a block of this size has."""
    if len(size) == 1:
        return size[0] * (size[0] - 1) / 2
    rows, columns = size
    return rows * columns


def fits(size: Size, sides: Size) -> bool:
    """Whether a matrix with these sides has room for a block of this size."""
    return all(k <= n for k, n in zip(size, sides, strict=True))


def top_k(scores: np.ndarray, k: int) -> np.ndarray:
    """Positions of the k largest scores, largest first."""
    chosen = np.argpartition(-scores, k - 1)[:k]
    return chosen[np.argsort(-scores[chosen], kind="stable")]
