"""The weights of a two-mode graph, where some rows or columns have heavier ones than others.

Scaled counts are so. Their law is not known, so a weight counts as high only as far as it is high
by each of four measures. That errs on the safe side.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from scipy.stats import chi2, rankdata

from nlap_torch.inference.significance.levels import centred
from nlap_torch.inference.weights import SparseWeights

# Lines differ if Kruskal and Wallis's test, of the rows or of the columns, has a p below this.
_DIFFER_BELOW = 0.01
# That test leaves room for a block on this share of the rows and of the columns.
_HEAVY_SHARE = 0.25


def lines_differ(graph: SparseWeights) -> bool:
    """Whether the rows' or the columns' weights differ more than shuffled weights would.

    A block alone would make them differ, so the cells where heavy lines cross are left out.
    """
    cells = graph.rectangle().tocoo()
    ranks = rankdata(cells.data)
    outside = ~(_on_heavy_lines(cells.row, ranks) & _on_heavy_lines(cells.col, ranks))
    ranks = ranks[outside]
    if not len(ranks) or np.ptp(ranks) == 0:
        return False
    ranks = (ranks - ranks.mean()) / ranks.std(ddof=1)
    for lines in (cells.row[outside], cells.col[outside]):
        sizes = np.bincount(lines)
        statistic = np.sum(np.bincount(lines, ranks) ** 2 / sizes.clip(1))
        if chi2.sf(statistic, np.count_nonzero(sizes) - 1) < _DIFFER_BELOW:
            return True
    return False


def _on_heavy_lines(lines: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For each edge, whether its line is among those whose ranks are most plainly high."""
    sizes = np.bincount(lines)
    excess = np.bincount(lines, ranks - ranks.mean()) / np.sqrt(sizes.clip(1))
    return (excess > np.quantile(excess[sizes > 0], 1 - _HEAVY_SHARE))[lines]


def least_ranks(graph: SparseWeights) -> SparseWeights:
    """The same edges, each with the least of four ranks in (0, 1) for its positive weight."""
    cells = graph.rectangle().tocoo()
    order = _dense_ranks(cells.data)
    ranks = _ranks_within(cells.row, order)
    ranks = np.minimum(ranks, _ranks_within(cells.col, order))
    ranks = np.minimum(ranks, _ranks_if_levels_multiply(cells))
    ranks = np.minimum(ranks, _ranks_if_levels_add(cells))
    return graph.with_cells(ranks)


def _ranks_if_levels_multiply(cells: sparse.coo_array) -> np.ndarray:
    """Of each weight over the product of its lines' totals, among edges with a like product."""
    products = np.bincount(cells.row, cells.data)[cells.row]
    products *= np.bincount(cells.col, cells.data)[cells.col]
    return _ranks_within(_strata(products), _dense_ranks(cells.data / products))


def _ranks_if_levels_add(cells: sparse.coo_array) -> np.ndarray:
    """Of the weights' normal scores, less their lines' means."""
    scores = ndtri((rankdata(cells.data) - 0.5) / cells.nnz)
    scores = centred(scores, cells.row, cells.col)
    return ((rankdata(scores) - 0.5) / cells.nnz).astype(np.float32)


def _dense_ranks(values: np.ndarray) -> np.ndarray:
    """Whole numbers from 0 in the same order, with the same ties."""
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def _strata(values: np.ndarray) -> np.ndarray:
    """Groups of like values and of equal size, as many as a histogram would have bins."""
    count = round(len(values) ** (1 / 3))
    return np.quantile(values, np.arange(1, count) / count).searchsorted(values).astype(np.int32)


def _ranks_within(groups: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each item's rank in its group, in (0, 1). Ties share their middle rank."""
    keys = groups.astype(np.int64) * len(order) + order
    sizes = np.bincount(groups)
    in_earlier_groups = sizes.cumsum() - sizes
    ranks = rankdata(keys) - 0.5
    ranks -= in_earlier_groups[groups]
    ranks /= sizes[groups]
    return ranks.astype(np.float32)
