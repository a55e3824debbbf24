"""How well a statistic tells planted matrices from null ones, and a vector finds the signal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.sides import by_side

# The normal quantile of a two-sided 95% interval.
_Z = 1.959964
_TRIAL_AREAS = 10_001


class Auc(NamedTuple):
    """The `area` under the ROC curve, and DeLong's standard `error` for it."""

    area: float
    error: float


def auc(null: np.ndarray, planted: np.ndarray) -> Auc:
    """The chance that a planted value exceeds a null one. NaN if either class is empty.

    >>> auc(np.array([0.0, 2.0]), np.array([1.0, 3.0])).area
    0.75
    """
    if not (len(null) and len(planted)):
        return Auc(math.nan, math.nan)
    wins = _share_below(null, planted)
    losses = _share_below(planted, null)
    variance = wins.var() / len(wins) + losses.var() / len(losses)
    return Auc(float(wins.mean()), math.sqrt(variance))


def auc_interval(
    null: np.ndarray, planted: np.ndarray, independent: tuple[int, int] | None = None
) -> tuple[float, float]:
    """A 95% interval. It spans DeLong's and Newcombe's, which holds near 1 and for few.

    `independent` is how many of each count as independent, if not all do.

    >>> [round(end, 2) for end in auc_interval(np.arange(10.0), np.arange(10.0, 20.0))]
    [0.8, 1.0]
    """
    area, error = auc(null, planted)
    nulls, planteds = independent or (len(null), len(planted))
    half = (nulls + planteds) / 2
    trials = np.linspace(0, 1, _TRIAL_AREAS)
    growth = 1 + (half - 1) * ((1 - trials) / (2 - trials) + trials / (1 + trials))
    variances = trials * (1 - trials) * growth / (nulls * planteds)
    accepted = trials[(trials - area) ** 2 <= _Z**2 * variances]
    low = accepted.min(initial=area - _Z * error)
    high = accepted.max(initial=area + _Z * error)
    return float(max(low, 0)), float(min(high, 1))


def is_clearly_worse(logits: np.ndarray, others: np.ndarray, is_planted: np.ndarray) -> bool:
    """Whether the first AUC is below the second by more than sampling error, on the same matrices.

    The gap must pass DeLong's paired test, and exceed the standard error of the AUC itself.
    """
    ours, error = auc(logits[~is_planted], logits[is_planted])
    theirs, _ = auc(others[~is_planted], others[is_planted])
    if not theirs - ours > error:
        return False
    variance = 0.0
    for side in (is_planted, ~is_planted):
        gaps = _share_below(logits[~side], logits[side]) - _share_below(others[~side], others[side])
        variance += gaps.var() / len(gaps)
    return theirs - ours > _Z * math.sqrt(variance)


def best_cut(null: np.ndarray, planted: np.ndarray) -> float:
    """The threshold with the best balanced accuracy on these values."""
    values = np.sort(np.append(null, planted))
    cuts = (values[1:] + values[:-1]) / 2
    separation = _share_below(null, cuts) - _share_below(planted, cuts)
    return float(cuts[separation.argmax()])


def _share_below(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A tie counts for half."""
    ordered = np.sort(values)
    below = ordered.searchsorted(at, "left")
    up_to = ordered.searchsorted(at, "right")
    return (below + up_to) / (2 * len(values))


def overlap_squared(vector: Tensor, signal: Tensor, sides: Sequence[int] = (0,)) -> Tensor:
    """⟨v, x⟩². With two modes it is the mean over the sides, whose weights in v are arbitrary."""
    if len(sides) == 1:
        return (vector * signal).sum(-1).square()
    vector_rows, vector_columns = by_side(vector, sides)
    signal_rows, signal_columns = by_side(signal, sides)
    of_rows = torch.cosine_similarity(vector_rows, signal_rows, -1).square()
    of_columns = torch.cosine_similarity(vector_columns, signal_columns, -1).square()
    return (of_rows + of_columns) / 2
