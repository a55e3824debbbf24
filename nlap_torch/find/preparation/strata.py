"""Strata of rows that are alike.

A row that is mostly at a floor does not follow the columns' levels as other rows do, and no offset
or scale makes it. Rows that are as often at the floor come much closer, whatever their law is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from nlap_torch.find.blocks import Members
from nlap_torch.find.preparation.lines import ranks_in_columns, row_means

# A stratum has the square root of the number of rows, but no fewer than this.
_FEWEST_IN_STRATUM = 30
# Around a known block they are so many times as large, lest the rest of the block fill one.
_LARGER_AROUND_BLOCK = 4
# A row's level can be told from its cells at neither end, if they are this share of it.
_LEAST_UNPILED = 0.5
# A share is outlying if it has less than this chance, and is so many interquartile ranges out.
_OUTLYING_BELOW = 1e-3
_FENCE = 3


class Ordinary(NamedTuple):
    """Marks the `rows` and the `columns` that are not in a known block."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def outside(cls, block: Members | None, shape: tuple[int, ...]) -> "Ordinary":
        """If a block has all the rows, or all the columns, they are all as ordinary as any."""
        rows, columns = (np.ones(side, bool) for side in shape)
        if block is None:
            return cls(rows, columns)
        if len(block.rows) < len(rows):
            rows[block.rows] = False
        if len(block.columns) < len(columns):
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
    signs = np.where(np.isnan(values), np.nan, signs[:, ordinary.columns])
    size = max(_FEWEST_IN_STRATUM, math.isqrt(len(values)))
    at_ends = _shares_at_ends(values, signs, size)
    order = np.lexsort((row_means(ranks_in_columns(values)), at_ends))

    if not ordinary.is_everything:
        size *= _LARGER_AROUND_BLOCK
    ordinary_places = np.flatnonzero(ordinary.rows[order])
    parts = np.array_split(ordinary_places, max(len(ordinary_places) // size, 1))
    return np.split(order, [part[0] for part in parts[1:]])


def _shares_at_ends(values: np.ndarray, signs: np.ndarray, size: int) -> np.ndarray:
    """Each row's share at the ceiling, less its share at the floor.

    A block can be a pile itself, and its rows would then be a stratum. So a row that is at an end
    far more often than the `size` rows whose other cells are most like its own is put with those.
    """
    unpiled = np.where(signs == 0, values, np.nan)
    levels = row_means(ranks_in_columns(unpiled))
    telling = np.flatnonzero((signs == 0).sum(1) >= _LEAST_UNPILED * signs.shape[1])
    in_order = telling[np.argsort(levels[telling])]
    floor_shares = row_means(np.where(np.isnan(signs), np.nan, signs < 0))
    ceiling_shares = row_means(np.where(np.isnan(signs), np.nan, signs > 0))
    if len(in_order):
        for rows in np.array_split(in_order, max(len(in_order) // size, 1)):
            for shares in (floor_shares, ceiling_shares):
                shares[rows] = _without_outliers(shares[rows], length=values.shape[1])
    return ceiling_shares - floor_shares


def _without_outliers(shares: np.ndarray, length: int) -> np.ndarray:
    """The median replaces those beyond Tukey's fence, and beyond chance in so long a row."""
    lower, median, upper = np.quantile(shares, (0.25, 0.5, 0.75))
    by_chance = binom.isf(_OUTLYING_BELOW, length, max(upper, 0.5 / length)) / length
    fence = upper + _FENCE * (upper - lower)
    return np.where(shares > max(by_chance, fence), median, shares)
