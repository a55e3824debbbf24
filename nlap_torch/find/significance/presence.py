"""The chance of each edge, fitted so that every vertex expects the degree that it has.

With log-odds aᵢ + bⱼ, all simple graphs with the same degrees are equally likely. Vertices with the
same degree and the same gaps are of one kind and share a parameter, which keeps the fit small.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py, xlogy

from nlap_torch.errors import NlapError
from nlap_torch.find.gaps import Gaps
from nlap_torch.find.weights import SparseWeights

# The dispersion at which the chance of a count that is not zero has log-odds aᵢ + bⱼ.
LOGISTIC = 1.0
# Those that are tried for a table of counts. The first is as good as Poisson's.
_DISPERSIONS = (1e-3, 0.3, LOGISTIC, 3.0, 10.0)

# Beyond so many different degrees on a side, those within half a standard deviation are one kind.
_MOST_DEGREES = 400
_KINDS_PER_ROOT_DEGREE = 4

# Newton's method ends once every expected degree is this near to the true one,
_TOLERANCE = 1e-6
# and the fit is refused if one is still this far away.
_FAILURE = 0.05
_MOST_STEPS = 200
_MOST_HALVINGS = 30
# No step moves a log-odds by more. A longer one can land where the chances have no slope.
_LONGEST_STEP = 2.0
# Keeps a step finite where the degrees force an edge, whose log-odds have no bound.
_DAMPING = 1e-10


class Kinds(NamedTuple):
    """One side's vertices, in groups that have the same chances.

    Attributes:
        of_vertex: Each vertex's kind.
        sizes: The number of vertices of each kind.
        ends: Their degrees' sum.
        patterns: Their pattern of gaps.
    """

    of_vertex: np.ndarray
    sizes: np.ndarray
    ends: np.ndarray
    patterns: np.ndarray

    @classmethod
    def of(cls, degrees: np.ndarray, patterns: np.ndarray, partners: int) -> "Kinds":
        """For vertices that can each be joined to so many `partners`."""
        grades = degrees.astype(np.int64)
        if np.count_nonzero(np.bincount(grades)) > _MOST_DEGREES:
            # On this scale a degree's standard deviation is the same at any density.
            roots = np.sqrt(partners) * np.arcsin(np.sqrt(degrees / partners))
            grades = np.ceil(_KINDS_PER_ROOT_DEGREE * roots).astype(np.int64)
        codes = grades * (patterns.max() + 1) + patterns
        _, first, of_vertex = np.unique(codes, return_index=True, return_inverse=True)
        sizes = np.bincount(of_vertex).astype(float)
        return cls(of_vertex, sizes, np.bincount(of_vertex, degrees), patterns[first])

    def sums(self, vectors: np.ndarray) -> np.ndarray:
        """Over each kind's vertices, of an array (vertices, vectors)."""
        return np.stack([np.bincount(self.of_vertex, vector) for vector in vectors.T], axis=1)


@dataclass(frozen=True, eq=False)
class EdgeChances:
    """The chance of an edge, by the kinds of its two ends. With one mode, `columns` is `rows`.

    Attributes:
        table: Of shape (kinds of row, kinds of column). It is 0 for a cell that is missing, and
            for a vertex without edges.
    """

    rows: Kinds
    columns: Kinds
    table: np.ndarray

    def product(self, by_kinds: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Of the matrix over all vertices that has these entries, with an array (n, vectors)."""
        rows = self.rows.of_vertex
        if self.columns is self.rows:
            loops = by_kinds.diagonal()[rows, None] * vectors
            return ((by_kinds @ self.rows.sums(vectors))[rows] - loops).astype(vectors.dtype)
        on_rows, on_columns = np.split(vectors, [len(rows)])
        to_rows = (by_kinds @ self.columns.sums(on_columns))[rows]
        to_columns = (by_kinds.T @ self.rows.sums(on_rows))[self.columns.of_vertex]
        return np.concatenate([to_rows, to_columns], dtype=vectors.dtype)


def given_degrees(graph: SparseWeights, gaps: Gaps) -> EdgeChances:
    """Under which, given the degrees, every simple graph is as likely as any other."""
    return _Margins.of(graph, gaps).chances(LOGISTIC)


def of_counts(graph: SparseWeights, gaps: Gaps) -> EdgeChances:
    """The chance that a count is not zero, in a table with two modes.

    It nears 1 the sooner, the less the counts are overdispersed. So the likeliest of several
    dispersions is taken.
    """
    margins = _Margins.of(graph, gaps)
    shape = margins.pairs.shape
    columns = graph.rectangle().indices
    row_kinds = np.repeat(margins.rows.of_vertex, graph.degrees[: graph.split])
    codes = row_kinds * shape[1] + margins.columns.of_vertex[columns]
    edges = np.bincount(codes, minlength=margins.pairs.size).reshape(shape)

    def log_likelihood(chances: EdgeChances) -> float:
        absent = margins.pairs - edges
        return float((xlogy(edges, chances.table) + xlog1py(absent, -chances.table)).sum())

    return max(map(margins.chances, _DISPERSIONS), key=log_likelihood)


class _Trial(NamedTuple):
    """Some parameters, the chances that they give, and by how much each kind's ends are missed."""

    of_rows: np.ndarray
    of_columns: np.ndarray
    chances: np.ndarray
    row_errors: np.ndarray
    column_errors: np.ndarray


@dataclass(frozen=True, eq=False)
class _Margins:
    """The kinds, and the number of `pairs` between each two that can be edges.

    With one mode each pair is counted both ways, so the same equations serve.
    """

    rows: Kinds
    columns: Kinds
    pairs: np.ndarray

    @classmethod
    def of(cls, graph: SparseWeights, gaps: Gaps) -> "_Margins":
        degrees = graph.degrees
        if graph.split:
            has_edges = degrees > 0
            height = int(has_edges[: graph.split].sum())
            width = int(has_edges[graph.split :].sum())
            rows = Kinds.of(degrees[: graph.split], gaps.rows, partners=width)
            columns = Kinds.of(degrees[graph.split :], gaps.columns, partners=height)
            pairs = np.outer(rows.sizes, columns.sizes)
        else:
            rows = columns = Kinds.of(degrees, gaps.rows, partners=int((degrees > 0).sum()))
            pairs = np.outer(rows.sizes, rows.sizes) - np.diag(rows.sizes)
        pairs *= gaps.known[np.ix_(rows.patterns, columns.patterns)]
        pairs *= np.outer(rows.ends > 0, columns.ends > 0)
        return cls(rows, columns, pairs)

    def chances(self, dispersion: float) -> EdgeChances:
        """By Newton's method, from the chances dᵢdⱼ/2M of a sparse graph."""
        root_of_ends = np.sqrt(max(self.rows.ends.sum(), 1))
        of_rows = np.log(self.rows.ends.clip(1) / self.rows.sizes / root_of_ends)
        of_columns = np.log(self.columns.ends.clip(1) / self.columns.sizes / root_of_ends)
        trial = self._trial(of_rows, of_columns, dispersion)
        for _ in range(_MOST_STEPS):
            if np.abs(self._errors_in_degrees(trial)).max() < _TOLERANCE:
                break
            better = self._improved(trial, dispersion)
            if better is None:
                break
            trial = better
        if not np.abs(self._errors_in_degrees(trial)).max() < _FAILURE:
            raise NlapError("No null law could be fitted to these degrees. Please report this.")

        table = trial.chances
        if self.columns is self.rows:
            table = (table + table.T) / 2
        return EdgeChances(self.rows, self.columns, np.where(self.pairs > 0, table, 0))

    def _trial(self, of_rows: np.ndarray, of_columns: np.ndarray, dispersion: float) -> _Trial:
        """The chance is that of a negative binomial count with mean exp(aᵢ + bⱼ) not being 0."""
        log_odds = np.add.outer(of_rows, of_columns) + np.log(dispersion)
        chances = -np.expm1(-np.logaddexp(0, log_odds) / dispersion)
        expected = self.pairs * chances
        return _Trial(
            of_rows,
            of_columns,
            chances,
            row_errors=self.rows.ends - expected.sum(1),
            column_errors=self.columns.ends - expected.sum(0),
        )

    def _errors_in_degrees(self, trial: _Trial) -> np.ndarray:
        of_rows = trial.row_errors / self.rows.sizes
        return np.append(of_rows, trial.column_errors / self.columns.sizes)

    def _improved(self, trial: _Trial, dispersion: float) -> _Trial | None:
        """Newton's step, halved until it lessens the errors. None if it never does."""
        absent = 1 - trial.chances
        slopes = self.pairs * absent * (1 - absent**dispersion) / dispersion
        row_step, column_step = _solve_two_way(slopes, trial.row_errors, trial.column_errors)
        error = np.linalg.norm(self._errors_in_degrees(trial))
        moves = np.abs(np.add.outer(row_step, column_step))
        longest = moves.max(where=self.pairs > 0, initial=_LONGEST_STEP)
        for halvings in range(_MOST_HALVINGS):
            length = _LONGEST_STEP / longest * 0.5**halvings
            of_rows = trial.of_rows + length * row_step
            of_columns = trial.of_columns + length * column_step
            moved = self._trial(of_rows, of_columns, dispersion)
            if np.linalg.norm(self._errors_in_degrees(moved)) < error:
                return moved
        return None


def _solve_two_way(
    slopes: np.ndarray, row_errors: np.ndarray, column_errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The x and y for which the table slopesᵢⱼ·(xᵢ + yⱼ) has the errors as its margins."""
    if slopes.shape[1] > slopes.shape[0]:  # The longer side is eliminated.
        column_step, row_step = _solve_two_way(slopes.T, column_errors, row_errors)
        return row_step, column_step
    row_slopes = slopes.sum(1) * (1 + _DAMPING) + _DAMPING
    column_slopes = slopes.sum(0) * (1 + _DAMPING) + _DAMPING
    shares = slopes / row_slopes[:, None]
    system = np.diag(column_slopes) - slopes.T @ shares
    column_step = np.linalg.solve(system, column_errors - row_errors @ shares)
    return row_errors / row_slopes - shares @ column_step, column_step
