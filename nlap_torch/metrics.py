"""How well a statistic tells planted matrices from null ones, and a vector finds the signal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.sides import by_side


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
