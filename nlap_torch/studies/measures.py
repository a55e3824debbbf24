"""Quantities that several studies measure."""

import numpy as np
from torch import Tensor

from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.model import as_model


def share_found(scores: Tensor, signal: Tensor) -> Tensor:
    """How much of a block of k rows is among the k highest scores. 0 if there is no block."""
    block = signal != 0
    size = block.sum(-1, keepdim=True)
    ranks = scores.argsort(dim=-1, descending=True).argsort(-1)
    return (block & (ranks < size)).sum(-1) / size[..., 0].clamp_min(1)


def standard_error(values: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis."""
    return values.std(0, ddof=1) / np.sqrt(len(values))


def degree_statistic(matrix: Tensor, beta: float) -> Tensor:
    """log Σ exp(β·degree): to first order, the likelihood ratio given the degrees alone."""
    return (beta * matrix.sum(-1)).logsumexp(-1)


def through_origin(sigma: Nonlinearity, x: np.ndarray) -> np.ndarray:
    """σ(x) − σ(0), for σ's entrywise part."""
    function = as_model(sigma).rows
    return function.numpy(x) - function.numpy(np.zeros(1))
