"""The weights of a graph in which some rows or columns have heavier ones than others.

With one mode, each vertex is both a row and a column.

Scaled counts are so. Their law is not known, so a weight counts as high only as far as it is high
by each of three measures. That errs on the safe side.
"""

import numpy as np
from scipy import sparse
from scipy.stats import chi2, rankdata

from nlap_torch.find.significance.levels import centred
from nlap_torch.find.weights import SparseWeights

# Lines differ if a test of the rows' or the columns' level or spread has a p below this.
_DIFFER_BELOW = 0.005
# The tests leave room for a block on this share of the rows and of the columns.
_HEAVY_SHARE = 0.25


def lines_differ(graph: SparseWeights) -> bool:
    """Whether the rows' or the columns' weights differ more than shuffled weights would.

    A block alone would make them differ, so the cells where heavy lines cross are left out.
    """
    cells = graph.rectangle().tocoo()
    ranks = rankdata(cells.data)
    outside = ~(_on_heavy_lines(cells.row, ranks) & _on_heavy_lines(cells.col, ranks))
    levels = ranks[outside]
    spreads = np.abs(levels - ranks.mean())
    rows = cells.row[outside]
    columns = cells.col[outside]
    if any(
        _differ_by_line(lines, values) for lines in (rows, columns) for values in (levels, spreads)
    ):
        return True
    log_degrees = np.log(graph.degrees.clip(1), dtype=np.float32)
    fullness = log_degrees[rows] + log_degrees[graph.split + columns]
    return _are_correlated(levels, fullness, copies=1 if graph.split else 2)


def _are_correlated(levels: np.ndarray, fullness: np.ndarray, copies: int) -> bool:
    """Counts are larger between fuller lines, which shows even if nearly all of them are 1.

    Each edge is there in so many `copies`.
    """
    if not len(levels) or np.ptp(levels) == 0 or np.ptp(fullness) == 0:
        return False
    statistic = len(levels) / copies * np.corrcoef(levels, fullness)[0, 1] ** 2
    return bool(chi2.sf(statistic, 1) < _DIFFER_BELOW)


def _differ_by_line(lines: np.ndarray, values: np.ndarray) -> bool:
    """Kruskal and Wallis's test, for values that are ranks or are made from them."""
    if not len(values) or np.ptp(values) == 0:
        return False
    scores = (values - values.mean()) / values.std(ddof=1)
    sizes = np.bincount(lines)
    statistic = np.sum(np.bincount(lines, scores) ** 2 / sizes.clip(1))
    return bool(chi2.sf(statistic, np.count_nonzero(sizes) - 1) < _DIFFER_BELOW)


def _on_heavy_lines(lines: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For each edge, whether its line is among those whose ranks are most plainly high."""
    sizes = np.bincount(lines)
    excess = np.bincount(lines, ranks - ranks.mean()) / np.sqrt(sizes.clip(1))
    return (excess > np.quantile(excess[sizes > 0], 1 - _HEAVY_SHARE))[lines]


def least_ranks(graph: SparseWeights) -> SparseWeights:
    """The same edges, each with the least of three ranks in (0, 1) for its weight."""
    cells = graph.rectangle().tocoo()
    order = _dense_ranks(cells.data)
    ranks = _ranks_within(cells.row, order)
    ranks = np.minimum(ranks, _ranks_within(cells.col, order))
    ranks = np.minimum(ranks, _ranks_of_residuals(cells))
    if graph.split:
        return graph.with_cells(ranks)
    mirrored = graph.with_weights(ranks).matrix.tocsc().data
    return graph.with_weights(np.minimum(ranks, mirrored))


def _ranks_of_residuals(cells: sparse.coo_array) -> np.ndarray:
    """Of the log weights less their lines' means, among edges whose lines have like degrees.

    Those means explain the weights of full lines in another way than those of nearly empty ones.
    """
    residuals = centred(np.log(cells.data, dtype=float), cells.row, cells.col)
    # A stratum then has about the square root of the number of edges.
    count = round(cells.nnz ** (1 / 4))
    strata = _by_degree(cells.row, count) * count + _by_degree(cells.col, count)
    return _ranks_within(strata, _dense_ranks(residuals))


def _by_degree(lines: np.ndarray, count: int) -> np.ndarray:
    """Each edge's group, of so many of equal size, by the degree of its line."""
    degrees = np.bincount(lines)
    bounds = np.quantile(degrees[lines], np.arange(1, count) / count)
    return bounds.searchsorted(degrees).astype(np.int32)[lines]


def _dense_ranks(values: np.ndarray) -> np.ndarray:
    """Whole numbers from 0 in the same order, with the same ties."""
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def _ranks_within(groups: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each item's rank in its group, in (0, 1). Ties share their middle rank."""
    keys = groups.astype(np.int64) * len(order) + order
    sizes = np.bincount(groups)
    in_earlier_groups = sizes.cumsum() - sizes
    ranks = rankdata(keys) - 0.5
    ranks -= in_earlier_groups[groups]
    ranks /= sizes[groups]
    return ranks.astype(np.float32)
