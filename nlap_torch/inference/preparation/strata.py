"""Normal scores of a table's cells, each among the cells of like rows in its own column.

A row that is mostly at a floor does not follow the columns' levels as other rows do, and no offset
or scale makes it. But rows that are as often at the floor are alike, whatever their law is. So the
rows are put in strata, and a cell is ranked only within its stratum.

In a wide table, rows and columns change places.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from nlap_torch.inference.blocks import Members
from nlap_torch.inference.preparation.lines import Line, spread_of
from nlap_torch.inference.preparation.normalise import Normaliser
from nlap_torch.inference.preparation.piles import Piles

# A stratum has the square root of the number of rows, but no fewer than this.
_FEWEST_IN_STRATUM = 30
# Which columns are alike is judged without this share of the strata on either side of a stratum.
_NEAR_SHARE = 0.15
# Columns are alike if their pull to either end is within this, over the root of their number.
_ALIKE_WITHIN = 1.5


class _Ordinary(NamedTuple):
    """Marks the `rows` and the `columns` that are not in a known block."""

    rows: np.ndarray
    columns: np.ndarray


def scores_in_strata(
    values: np.ndarray, rng: np.random.Generator, apart_from: Members | None = None
) -> np.ndarray:
    """Standard normal if there is no block, and NaN where a value is missing.

    Args:
        values: The table as it was given.
        rng: Breaks the ties.
        apart_from: A block. Its columns then have no say in which rows are alike, and its rows are
            ranked among the others without moving their ranks.
    """
    ordinary = _Ordinary(*(np.ones(side, bool) for side in values.shape))
    if apart_from is not None:
        ordinary.rows[apart_from.rows] = False
        ordinary.columns[apart_from.columns] = False
    if Line.shortest(values.shape) is Line.ROW:
        ranks = _ranks(values, ordinary, rng)
    else:
        ranks = _ranks(values.T, _Ordinary(rows=ordinary.columns, columns=ordinary.rows), rng).T
    margin = 0.5 / values.size  # No rank is rarer than so many cells can show.
    return ndtri(ranks.clip(margin, 1 - margin))


def _ranks(values: np.ndarray, ordinary: _Ordinary, rng: np.random.Generator) -> np.ndarray:
    """Uniform in (0, 1), for a tall table."""
    piles = Piles.of(values)
    signs = np.where(np.isnan(values), np.nan, piles.signs)
    residuals = _residuals(np.where(piles.cells, np.nan, values), ordinary.columns)
    strata = _strata(values[:, ordinary.columns], signs[:, ordinary.columns], ordinary.rows)
    ranks = np.empty(values.shape)
    for rows, groups in zip(strata, _like_columns(signs, strata), strict=True):
        stratum = _Stratum(residuals[rows], signs[rows], ordinary.rows[rows], groups)
        ranks[rows] = stratum.ranks(rng)
    return ranks


def _residuals(between: np.ndarray, ordinary_columns: np.ndarray) -> np.ndarray:
    """Of the cells at neither end, since the rows of a stratum still differ a little in level."""
    if np.isnan(between).all():
        return between
    both = Normaliser(centred=frozenset(Line))
    if np.nanmin(between) > 0:
        logged = np.log(between)
        # Box and Cox's comparison: the geometric mean brings the logarithms to the values' units.
        if spread_of(both(logged)) * np.exp(np.nanmean(logged)) < spread_of(both(between)):
            between = logged
    residuals = both.scaling(Line.COLUMN)(between)
    if not ordinary_columns.all():
        residuals -= _row_means(residuals[:, ordinary_columns])[:, None]
    return residuals


def _strata(values: np.ndarray, signs: np.ndarray, ordinary_rows: np.ndarray) -> list[np.ndarray]:
    """In order of how much of a row is at either end, and then of its level."""
    column_lengths = (~np.isnan(values)).sum(0).clip(1)
    ranks = (rankdata(values, axis=0, nan_policy="omit") - 0.5) / column_lengths
    order = np.lexsort((_row_means(ranks), _row_means(signs)))
    size = max(_FEWEST_IN_STRATUM, math.isqrt(len(values)))
    ordinary_places = np.flatnonzero(ordinary_rows[order])
    parts = np.array_split(ordinary_places, max(len(ordinary_places) // size, 1))
    return np.split(order, [part[0] for part in parts[1:]])


def _like_columns(signs: np.ndarray, strata: list[np.ndarray]) -> list[np.ndarray]:
    """For each stratum, a number for each column. Columns that are alike have the same.

    A block that lifts its rows off the floor can fill a stratum, and would be that stratum's norm
    in each column alone. So columns share their norm, if the distant strata show them to be alike.
    """
    centred = np.nan_to_num(signs - _row_means(signs)[:, None])
    row_spreads = centred.std(1)
    sums = np.array([centred[stratum].sum(0) for stratum in strata])
    spreads = np.array([row_spreads[stratum].sum() for stratum in strata])
    variances = np.array([np.square(row_spreads[stratum]).sum() for stratum in strata])

    column_count = signs.shape[1]
    width = _ALIKE_WITHIN / math.sqrt(column_count)
    places = np.arange(len(strata))
    groups = []
    for place in places:
        distant = np.abs(places - place) > _NEAR_SHARE * len(strata)
        can_be_told = math.sqrt(variances[distant].sum()) < width * spreads[distant].sum()
        if can_be_told:
            pulls = sums[distant].sum(0) / spreads[distant].sum()
            groups.append(np.unique(np.rint(pulls / width), return_inverse=True)[1])
        else:
            groups.append(np.arange(column_count))
    return groups


@dataclass(frozen=True)
class _Stratum:
    """Some rows that are alike.

    Attributes:
        residuals: What is ranked, or NaN where a cell is at either end or is missing.
        signs: −1 at a floor, 1 at a ceiling, NaN where missing, and 0 elsewhere.
        ordinary: Marks the rows that all are ranked among.
        groups: A number for each column, which is the same for columns that are alike.
    """

    residuals: np.ndarray
    signs: np.ndarray
    ordinary: np.ndarray
    groups: np.ndarray

    def ranks(self, rng: np.random.Generator) -> np.ndarray:
        """The floor has the lowest part of (0, 1), and the ceiling the highest."""
        at_floor = self.signs < 0
        at_ceiling = self.signs > 0
        floor_share = self._share(at_floor)
        ceiling_share = self._share(at_ceiling)
        draws = rng.random(self.signs.shape)
        return np.select(
            [at_floor, at_ceiling],
            [draws * floor_share, 1 - draws * ceiling_share],
            default=floor_share + (1 - floor_share - ceiling_share) * self._ranks_between(rng),
        )

    def _share(self, cells: np.ndarray) -> np.ndarray:
        """How common such cells are in each column's group."""
        known = ~np.isnan(self.signs[self.ordinary])
        known_in_group = np.bincount(self.groups, known.sum(0)).clip(1)
        return (np.bincount(self.groups, cells[self.ordinary].sum(0)) / known_in_group)[self.groups]

    def _ranks_between(self, rng: np.random.Generator) -> np.ndarray:
        """Within each column. Ties are broken at random, and a rank is drawn within its step."""
        known = ~np.isnan(self.residuals)
        counted = known & self.ordinary[:, None]
        order = np.lexsort((rng.random(known.shape), self.residuals), axis=0)
        counted_in_order = np.take_along_axis(counted, order, 0)
        below = np.take_along_axis(counted_in_order.cumsum(0), order.argsort(0), 0) - counted
        others = counted.sum(0) - counted
        return np.where(known, (below + rng.random(known.shape)) / (others + 1), np.nan)


def _row_means(values: np.ndarray) -> np.ndarray:
    """Of the known cells, or 0 if there are none."""
    return np.nansum(values, 1) / (~np.isnan(values)).sum(1).clip(1)
