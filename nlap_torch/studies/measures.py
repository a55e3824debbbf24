"""Quantities that several studies measure."""

import numpy as np
from torch import Tensor


def share_found(scores: Tensor, signal: Tensor) -> Tensor:
    """How much of a block of k rows is among the k highest scores. 0 if there is no block."""
    in_block = signal != 0
    k = in_block.sum(-1)
    ranks = scores.argsort(dim=-1, descending=True).argsort(-1)
    found = in_block & (ranks < k[..., None])
    return found.sum(-1) / k.clamp_min(1)


def standard_error(values: np.ndarray) -> np.ndarray:
    """The standard error of the mean over the last axis, which holds the trials."""
    return values.std(-1, ddof=1) / np.sqrt(values.shape[-1])


def degree_statistic(matrix: Tensor, beta: float) -> Tensor:
    """log Σ exp(β·degree): to first order, the likelihood ratio given the degrees alone."""
    return (beta * matrix.sum(-1)).logsumexp(-1)
