"""Strata of rows that are alike.

A row that is mostly at a floor does not follow the columns' levels as other rows do, and no offset
or scale makes it. But rows that are as often at the floor are alike, whatever their law is.
"""

import math
from typing import NamedTuple

import numpy as np

from nlap_torch.inference.blocks import Members
from nlap_torch.inference.preparation.lines import ranks_in_columns, row_means

# A stratum has the square root of the number of rows, but no fewer than this.
_FEWEST_IN_STRATUM = 30
# Around a known block they are so many times as large, lest the rest of the block fill one.
_LARGER_AROUND_BLOCK = 4


class Ordinary(NamedTuple):
    """Marks the `rows` and the `columns` that are not in a known block."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def outside(cls, block: Members | None, shape: tuple[int, ...]) -> "Ordinary":
        rows, columns = (np.ones(side, bool) for side in shape)
        if block is not None:
            rows[block.rows] = False
            columns[block.columns] = False
        return cls(rows, columns)

    @property
    def transposed(self) -> "Ordinary":
        return Ordinary(rows=self.columns, columns=self.rows)

    @property
    def is_everything(self) -> bool:
        return bool(self.rows.all() and self.columns.all())


def strata_of(values: np.ndarray, signs: np.ndarray, ordinary: Ordinary) -> list[np.ndarray]:
    """The rows of each, in order of how much of a row is at either end, and then of its level.

    Args:
        values: The table as it was given.
        signs: −1 at a floor, 1 at a ceiling, and 0 elsewhere.
        ordinary: Only these columns set the order, and only these rows count towards a size.
    """
    values = values[:, ordinary.columns]
    at_ends = row_means(np.where(np.isnan(values), np.nan, signs[:, ordinary.columns]))
    order = np.lexsort((row_means(ranks_in_columns(values)), at_ends))

    size = max(_FEWEST_IN_STRATUM, math.isqrt(len(values)))
    if not ordinary.is_everything:
        size *= _LARGER_AROUND_BLOCK
    ordinary_places = np.flatnonzero(ordinary.rows[order])
    parts = np.array_split(ordinary_places, max(len(ordinary_places) // size, 1))
    return np.split(order, [part[0] for part in parts[1:]])
