"""Correlations between variables. Samples are in rows, and variables in columns."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nlap_torch.errors import NlapError, count
from nlap_torch.find.preparation.lines import ranks_in_columns
from nlap_torch.readers.network import Network

FEWEST_SAMPLES = 5
_FEWEST_VARIABLES = 3
# Any two samples are perfectly correlated, so a pair of variables needs one more in common.
_FEWEST_SHARED_SAMPLES = 3
# With fewer samples than this, nothing is said of whether they depend on each other.
_FEWEST_FOR_A_SERIES = 31
# The mean square of a variable's steps is twice its variance if its samples are independent. Less
# than this many times means that successive samples are correlated by more than a half.
_SERIES_BELOW = 1
# The share of its samples in which a variable may have the same value.
_MOST_TIED = 0.7
# Keeps a division by the length of a constant variable finite.
_TINY = 1e-300


class Variables(NamedTuple):
    """The `samples` of the variables that vary, with NaN where missing, and their `labels`."""

    samples: np.ndarray
    labels: np.ndarray
    notes: list[str]


def variables_of(table: Network) -> Variables:
    """The columns of a table, or of a two-mode graph, that vary."""
    values = table.dense().astype(float, copy=False)
    missing = np.isnan(values)
    varies = np.fmax.reduce(values, 0) > np.fmin.reduce(values, 0)
    if len(values) < FEWEST_SAMPLES or varies.sum() < _FEWEST_VARIABLES:
        raise NlapError(
            f"--correlate needs {FEWEST_SAMPLES} or more samples in rows, and "
            f"{_FEWEST_VARIABLES} or more varying columns."
        )
    samples = values[:, varies]
    labels = table.sides[1] if table.sides else table.labels

    notes = []
    if not varies.all():
        notes.append(f"{count(int((~varies).sum()), 'constant variable')} left out")
    if missing[:, varies].any():
        notes.append(
            "cells are missing, so each pair is correlated over the samples that have both"
        )
    return Variables(samples, labels[varies], notes)


def are_mostly_tied(samples: np.ndarray) -> bool:
    """Whether some variable has one value so often that no ranks can make it Gaussian."""
    for variable in samples.T:
        known = variable[~np.isnan(variable)]
        commonest = np.unique(known, return_counts=True)[1].max()
        if commonest > _MOST_TIED * len(known):
            return True
    return False


def are_a_series(samples: np.ndarray) -> bool:
    """Whether each sample is much like the one before."""
    if len(samples) < _FEWEST_FOR_A_SERIES:
        return False
    squared_steps = np.nanmean(np.diff(samples, axis=0) ** 2, 0)
    return bool(np.nanmedian(squared_steps / np.nanvar(samples, 0)) < _SERIES_BELOW)


def pearson(samples: np.ndarray) -> np.ndarray:
    """Of the columns, each pair over the rows that have both, with a zero diagonal."""
    known = ~np.isnan(samples)
    centred = np.nan_to_num(samples - np.nanmean(samples, 0))
    if known.all():
        centred /= np.linalg.norm(centred, axis=0).clip(_TINY)
        matrix = centred.T @ centred
    else:
        matrix = _pairwise_pearson(centred, known.astype(float))
    return _as_correlations(matrix)


def _pairwise_pearson(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Entry (i, j) of each array here is of variable i, over the samples that j has too."""
    shared = (known.T @ known).clip(1)
    sums = values.T @ known
    squares = (values * values).T @ known - sums**2 / shared
    lengths = np.sqrt(squares.clip(_TINY))
    products = values.T @ values - sums * sums.T / shared
    return np.where(shared >= _FEWEST_SHARED_SAMPLES, products / (lengths * lengths.T), 0)


def _as_correlations(matrix: np.ndarray) -> np.ndarray:
    np.fill_diagonal(matrix, 0)
    return matrix.clip(-1, 1)


def normal_scores(samples: np.ndarray) -> np.ndarray:
    """Each variable's normal scores, centred and of length 1. Ties share their middle rank."""
    scores = ndtri(ranks_in_columns(samples))
    scores -= np.nanmean(scores, 0)
    return scores / np.sqrt(np.nansum(scores**2, axis=0))


def rank_correlations(scores: np.ndarray) -> np.ndarray:
    """A missing score counts as 0, so a pair with few samples in common cannot stand out."""
    return pearson(np.nan_to_num(scores))


def loadings(correlations: np.ndarray) -> np.ndarray:
    """The first principal component, scaled so that its outer product is its part of the matrix."""
    from scipy.linalg import eigh

    n = len(correlations)
    values, vectors = eigh(correlations + np.eye(n), subset_by_index=(n - 1, n - 1))
    return vectors[:, 0] * np.sqrt(values[0])


def without_factor(correlations: np.ndarray) -> np.ndarray:
    """The correlations of what is left of each variable once that component is taken out."""
    common = loadings(correlations)
    left = np.sqrt((1 - common**2).clip(1e-12))
    return _as_correlations((correlations - np.outer(common, common)) / np.outer(left, left))
