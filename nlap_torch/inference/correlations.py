"""Correlations between variables, and what chance makes of them."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.network import Network


def pearson(samples: np.ndarray) -> np.ndarray:
    """Of the columns, each pair over the rows that have both, with a zero diagonal."""
    known = (~np.isnan(samples)).astype(float)
    x = np.nan_to_num(samples - np.nanmean(samples, 0))
    if known.all():
        x /= np.linalg.norm(x, axis=0).clip(1e-300)
        matrix = x.T @ x
    else:
        both, sums = (known.T @ known).clip(1), x.T @ known
        squares = ((x * x).T @ known - sums**2 / both).clip(1e-300)
        matrix = (
            (x.T @ x - sums * sums.T / both) / (np.sqrt(squares) * np.sqrt(squares.T)) * (both > 2)
        )
    np.fill_diagonal(matrix, 0)
    return matrix.clip(-1, 1)


def variables_of(table: Network, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The columns that vary, and their labels."""
    values = table.matrix if table.kind == "table" else table.rectangle.toarray().astype(float)
    missing = np.isnan(values)
    varies = np.where(missing, -np.inf, values).max(0) > np.where(missing, np.inf, values).min(0)
    if len(values) < 5 or varies.sum() < 3:
        raise NlapError(
            "--correlate needs 5 or more samples in rows, and 3 or more varying columns."
        )
    if not varies.all():
        notes.append(f"{count(int((~varies).sum()), 'constant variable')} left out")
    if missing[:, varies].any():
        notes.append(
            "cells are missing, so each pair is correlated over the samples that have both"
        )
    steps = np.nanmean(np.diff(values[:, varies], axis=0) ** 2, 0) / np.nanvar(values[:, varies], 0)
    if np.nanmedian(steps) < 1 and len(values) > 30:
        notes.append(
            "each sample is much like the one before, as prices are, so they are not independent "
            "and the p-values do not hold: correlate their changes"
        )
    return values[:, varies], (table.sides or (table.labels,))[-1][varies]


def normal_scores(samples: np.ndarray) -> np.ndarray:
    """Each variable made Gaussian by its ranks, and of length 1. A missing cell is 0."""
    scores = np.zeros_like(samples)
    for variable, out in zip(samples.T, scores.T, strict=True):
        known = ~np.isnan(variable)
        ordered = np.sort(variable[known])
        ranks = ordered.searchsorted(variable[known], "left") + ordered.searchsorted(
            variable[known], "right"
        )
        out[known] = ndtri(ranks / (2 * len(ordered)))
        out[known] -= out[known].mean()
    return scores / np.linalg.norm(scores, axis=0)


def loadings(correlations: np.ndarray) -> np.ndarray:
    """The first principal component, scaled so that its outer product is its part of the matrix."""
    from scipy.linalg import eigh

    n = len(correlations)
    value, vector = eigh(correlations + np.eye(n), subset_by_index=(n - 1, n - 1))
    return vector[:, 0] * np.sqrt(value[0])


def without_factor(correlations: np.ndarray) -> np.ndarray:
    """The correlations of what is left of each variable once that component is taken out."""
    common = loadings(correlations)
    left = np.sqrt((1 - common**2).clip(1e-12))
    matrix = (correlations - np.outer(common, common)) / np.outer(left, left)
    np.fill_diagonal(matrix, 0)
    return matrix.clip(-1, 1)


def independent(
    correlations: np.ndarray,
    samples: int,
    scores: np.ndarray | None,
    factor: bool,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Correlations of the `scores` with each variable shuffled, or else of Gaussian variables.

    With a `factor`, they share one as the data does, and it is then removed as the data's was.
    """
    n = len(correlations)
    common = loadings(correlations) if factor else np.zeros(n)
    if factor:  # A principal component takes up some noise too.
        total = common @ common
        common *= np.sqrt(max(total - 1, 0) / max(total - total / n, 1e-12))
    own = np.sqrt((1 - common**2).clip(1e-6))
    while True:
        noise = (
            rng.standard_normal((samples, n)) / samples**0.5
            if scores is None
            else rng.permuted(scores, axis=0)
        )
        drawn = pearson(noise * own + np.outer(rng.standard_normal(samples) / samples**0.5, common))
        yield without_factor(drawn) if factor else drawn
