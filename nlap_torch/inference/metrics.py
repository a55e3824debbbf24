"""How well a statistic tells planted matrices from null ones."""

import math

import numpy as np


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
