"""A block of a table with its size chosen too: the best rows for some columns, and back again.

Many sets of rows or of columns are improved at once. Each is a row of zeros and ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlap_torch.find.blocks import Members
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.search.candidates import BEYOND_DOUBT
from nlap_torch.find.search.sizing import Sized, first_guess
from nlap_torch.find.significance.estimates import TableSide
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import RectangularWeights, Weights

# With the arguments of `estimates.table_surprise`.
TableScorer = Callable[[np.ndarray, np.ndarray, TableSide, TableSide], np.ndarray]

_MOST_ROUNDS = 10
# So many rows are seeds, and half as many columns. Each costs a pass over the table in every
# round, so a large table gets as many as keep a round within so many cells.
_MOST_SEEDS = 48
_FEWEST_SEEDS = 4
_CELLS_PER_ROUND = 2e8
# A seed column gives its entries above this many standard deviations. For a seed row the bar is
# drawn between 0 and this.
_HIGH = 1.2
# A block has at least so many rows and columns. On a centred side it also leaves so many out.
_FEWEST = 2
# So many of the best blocks are judged by the null law, each cut to these shares of its members.
_MOST_RECONSIDERED = 3
_SHARES_KEPT = (1, 0.5)
# Keeps the score of a block finite if all of it is missing.
_LEAST_KNOWN_SHARE = 1e-3


class _Responses(NamedTuple):
    """For each set on one side, the best of the `sets` on the other, and their block's score."""

    sets: np.ndarray
    scores: np.ndarray


@dataclass(frozen=True)
class _Table:
    """Entries of mean 0 and variance 1, which can be turned so that the columns are the rows.

    If any are missing, they are 0 in the `values` and in `known`, which is 1 elsewhere.
    """

    values: np.ndarray
    known: np.ndarray | None
    rows: TableSide
    columns: TableSide

    @property
    def transposed(self) -> "_Table":
        known = None if self.known is None else self.known.T
        return _Table(self.values.T, known, rows=self.columns, columns=self.rows)

    def known_shares(self, row_sets: np.ndarray, sums: np.ndarray) -> np.ndarray | float:
        """The share of known cells in each set of rows, with its 1, 2, ... highest columns."""
        if self.known is None:
            return 1.0
        shares = row_sets @ self.known / row_sets.sum(1, keepdims=True).clip(1)
        column_counts = np.arange(1, self.columns.length + 1, dtype=np.float32)
        in_order = np.take_along_axis(shares, np.argsort(-sums, 1), 1)
        return (in_order.cumsum(1) / column_counts).clip(_LEAST_KNOWN_SHARE)


@dataclass(frozen=True)
class Alternation:
    """Starts from the columns of known blocks, and from the high entries of single lines.

    It climbs by the `scorer`, which takes the cells to be Gaussian. Where lines are far from that,
    its best block can be chance, so the null law's own `surprise` has the last word.
    """

    scorer: TableScorer
    surprise: Callable[[np.ndarray], float | None]
    normaliser: Normaliser

    def choose(
        self,
        objective: Standardised,
        rankings: Sequence[np.ndarray],
        known: Sequence[np.ndarray],
        rng: np.random.Generator,
    ) -> Sized:
        weights = objective.weights
        table = self._standard_table(objective)
        guesses = [weights.top(scores, first_guess(weights.sides)) for scores in rankings]
        columns = np.concatenate(
            [_column_sets(weights, [*known, *guesses]), self._random_column_sets(table, rng)]
        )
        return self._climb(table, columns)

    def from_columns(self, objective: Standardised, block: np.ndarray) -> Sized:
        """The block that is reached from this one's columns, and from no other start."""
        columns = _column_sets(objective.weights, [block])
        return self._climb(self._standard_table(objective), columns)

    def _climb(self, table: _Table, columns: np.ndarray) -> Sized:
        for _ in range(_MOST_ROUNDS):
            previous = np.unique(columns[columns.any(1)], axis=0)
            rows = self._best_columns(table.transposed, previous).sets
            columns, scores = self._best_columns(table, rows)
            if np.array_equal(columns, previous):
                break
        order = np.argsort(-scores, kind="stable")
        blocks = [np.flatnonzero(np.append(rows[place], columns[place])) for place in order]
        return Sized(self._most_surprising(table, blocks), float(scores[order[0]]))

    def _most_surprising(self, table: _Table, blocks: list[np.ndarray]) -> np.ndarray:
        """The first of them, unless it is in doubt and a part of one of the first few is not."""
        best = blocks[0]
        most = max(self.surprise(best) or 0.0, 0.0)
        if most > BEYOND_DOUBT:
            return best
        distinct = list({block.tobytes(): block for block in blocks}.values())
        for block in distinct[:_MOST_RECONSIDERED]:
            for part in _strongest_parts(table, block):
                surprise = self.surprise(part) or 0.0
                if surprise > most:
                    best = part
                    most = surprise
        return best

    def _standard_table(self, objective: Standardised) -> _Table:
        assert isinstance(objective.weights, RectangularWeights)
        # A transform of the entries has moved the lines that were centred.
        cells = self.normaliser.without_scaling()(objective.weights.cells - objective.mean)
        known = ~np.isnan(cells)
        spread = objective.spread / math.sqrt(known.mean())  # That of the known cells.
        row_count, column_count = cells.shape
        return _Table(
            np.where(known, cells / spread, 0).astype(np.float32),
            None if known.all() else known.astype(np.float32),
            rows=TableSide(row_count, sums_to_zero=self.normaliser.centres_columns),
            columns=TableSide(column_count, sums_to_zero=self.normaliser.centres_rows),
        )

    def _random_column_sets(self, table: _Table, rng: np.random.Generator) -> np.ndarray:
        values = table.values
        count = int(max(_FEWEST_SEEDS, min(_MOST_SEEDS, _CELLS_PER_ROUND / values.size)))

        seed_rows = rng.permutation(table.rows.length)[:count]
        bars = rng.uniform(0, _HIGH, (len(seed_rows), 1))
        from_rows = values[seed_rows] > bars

        seed_columns = rng.permutation(table.columns.length)[: count // 2]
        high_rows = (values[:, seed_columns].T > _HIGH).astype(np.float32)
        from_columns = self._best_columns(table, high_rows).sets
        return np.concatenate([from_rows, from_columns])

    def _best_columns(self, table: _Table, row_sets: np.ndarray) -> _Responses:
        """For each set of rows, the columns with the highest sums, as many as score best."""
        row_counts = row_sets.sum(1, keepdims=True).clip(1)
        sums = row_sets @ table.values
        descending = -np.sort(-sums, 1)
        # Fewer known cells have less variance, so their total counts for more.
        totals = descending.cumsum(1) / np.sqrt(table.known_shares(row_sets, sums))
        # Entry j is the score with j + 1 columns.
        scores = self.scorer(totals, row_counts, table.rows, table.columns)
        most = table.columns.length
        if table.columns.sums_to_zero:
            most -= _FEWEST
        scores[:, : _FEWEST - 1] = -np.inf
        scores[:, max(most, _FEWEST) :] = -np.inf
        best = scores.argmax(1, keepdims=True)
        chosen = sums >= np.take_along_axis(descending, best, 1)
        return _Responses(chosen.astype(np.float32), np.take_along_axis(scores, best, 1)[:, 0])


def _strongest_parts(table: _Table, block: np.ndarray) -> Iterator[np.ndarray]:
    """The block, and then with ever fewer of its members on the table's longer side."""
    members = Members(block, table.rows.length)
    inside = table.values[np.ix_(members.rows, members.columns)]
    is_tall = table.rows.length >= table.columns.length
    strongest = np.argsort(-inside.sum(1 if is_tall else 0), kind="stable")
    for share in _SHARES_KEPT:
        kept = np.sort(strongest[: round(share * len(strongest))])
        if len(kept) < _FEWEST:
            return
        if is_tall:
            yield Members.of(members.rows[kept], members.columns, members.split).vertices
        else:
            yield Members.of(members.rows, members.columns[kept], members.split).vertices


def _column_sets(weights: Weights, blocks: Sequence[np.ndarray]) -> np.ndarray:
    sets = np.zeros((len(blocks), weights.sides[-1]), np.float32)
    for index, block in enumerate(blocks):
        sets[index, weights.members(block).columns] = 1
    return sets
