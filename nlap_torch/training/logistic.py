"""Logistic regression on a few numbers, which fits a readout and the baselines."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

# The precision of a Gaussian prior on the weight of one standard deviation of an input. It only
# keeps the weight finite where the classes separate.
WEAK_PRIOR = 0.1
# An input that varies by less than this share of its size varies by rounding alone.
_ROUNDING = 1e-6


class LogisticFit(NamedTuple):
    """The logit is inputs @ slopes + bias."""

    slopes: np.ndarray
    bias: float

    def logits(self, inputs: np.ndarray) -> np.ndarray:
        """Of inputs (samples, d), or (samples,) if d is 1."""
        return inputs.reshape(len(inputs), len(self.slopes)) @ self.slopes + self.bias


def fit_logistic(inputs: np.ndarray, labels: np.ndarray, prior: float = WEAK_PRIOR) -> LogisticFit:
    """By Newton's method. The bias is free, so the mean probability is the share of label 1.

    >>> line = fit_logistic(np.zeros(4), np.array([0, 0, 0, 1]))
    >>> float(line.slopes[0]), round(float(expit(line.bias)), 6)
    (0.0, 0.25)
    """
    inputs = inputs.reshape(len(labels), -1).astype(float)
    centre = inputs.mean(0)
    spread = inputs.std(0)
    spread[spread <= _ROUNDING * np.abs(centre)] = np.inf
    design = np.column_stack([(inputs - centre) / spread, np.ones(len(labels))])
    precision = np.append(np.full(len(centre), prior), 0)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = design @ weights
        loss = cross_entropy(logits, labels).sum() + precision @ weights**2 / 2
        return loss, (expit(logits) - labels) @ design + precision * weights

    def hessian(weights: np.ndarray) -> np.ndarray:
        probabilities = expit(design @ weights)
        return (design.T * probabilities * (1 - probabilities)) @ design + np.diag(precision)

    start = np.append(np.zeros(len(centre)), logit(labels.mean()))
    weights = minimize(loss_and_gradient, start, jac=True, hess=hessian, method="trust-exact").x
    slopes = weights[:-1] / spread
    return LogisticFit(slopes, float(weights[-1] - slopes @ centre))


def cross_entropy(logits: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The loss of each sample."""
    return np.logaddexp(0, logits * (1 - 2 * labels))


def has_both_classes(labels: np.ndarray) -> bool:
    """Without them nothing can be fitted."""
    return 0 < labels.sum() < len(labels)
