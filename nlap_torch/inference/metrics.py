"""How well a statistic tells planted matrices from null ones, and a vector finds the signal."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.sides import by_side


def auc(null: np.ndarray, planted: np.ndarray) -> tuple[float, float]:
    """The area under the ROC curve, and DeLong's standard error for it.

    >>> auc(np.array([0.0, 2.0]), np.array([1.0, 3.0]))[0]
    0.75
    """
    if not (len(null) and len(planted)):
        return math.nan, math.nan
    wins, losses = _share_below(null, planted), _share_below(planted, null)
    return float(wins.mean()), math.sqrt(wins.var() / len(wins) + losses.var() / len(losses))


def best_cut(null: np.ndarray, planted: np.ndarray) -> float:
    """The threshold with the best balanced accuracy on these values."""
    values = np.sort(np.append(null, planted))
    cuts = (values[1:] + values[:-1]) / 2
    return float(cuts[(_share_below(null, cuts) - _share_below(planted, cuts)).argmax()])


def _share_below(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return (ordered.searchsorted(at, "left") + ordered.searchsorted(at, "right")) / (
        2 * len(values)
    )


def overlap_squared(vector: Tensor, signal: Tensor, sides: Sequence[int] = (0,)) -> Tensor:
    """⟨v, x⟩². With two modes it is the mean over the sides, whose weights in v are arbitrary."""
    if len(sides) == 1:
        return (vector * signal).sum(-1).square()
    pieces = zip(by_side(vector, sides), by_side(signal, sides), strict=True)
    rows, columns = (torch.cosine_similarity(v, x, -1).square() for v, x in pieces)
    return (rows + columns) / 2
