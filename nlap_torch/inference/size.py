"""Choose k when the user has not: the block that is least likely to be chance."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from nlap_torch.inference.bounds import price
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.surprise import GivenDegrees
from nlap_torch.inference.weights import Size, Weights, pairs, top_k

RULE = "the size at which the block's log-likelihood ratio most exceeds log C(n, k)"
SURPRISE_RULE = "the size at which the block is most surprising, given its members' degrees"
_LARGEST = 5000


def orders_around(weights: Weights, block: np.ndarray) -> list[np.ndarray]:
    """Rankings by weight towards a block, without and with its members first."""
    pull = weights.links(block)
    if weights.split:  # Each side is pulled by the other's members.
        rows, columns = weights.size_of(block)
        pull /= np.repeat([max(columns, 1), max(rows, 1)], weights.sides)
    return [pull, pull + (np.ptp(pull) + 1) * np.isin(np.arange(weights.n), block)]


def most_surprising(
    goal: Standardised, rankings: Iterable[np.ndarray], binary: bool
) -> tuple[float, np.ndarray]:
    """The best top-k set over all rankings and all k up to n/2, and its surprise.

    The log-likelihood ratio compares a block that has its own mean against the background, with
    Bernoulli entries for a graph and Gaussian ones otherwise. log C(n, k) pays for the choice.
    """
    n, mean, weights = goal.n, goal.mean, goal.weights
    largest, best = min(max(n // 2, min(n, 3)), _LARGEST), (-np.inf, np.empty(0, int))
    for scores in rankings:
        order = top_k(scores, largest)
        if weights.split:  # Neither side may be empty.
            first = weights.top(scores, (1, 1))
            order = np.append(first, order[~np.isin(order, first)])
        counts, rows = np.arange(2, len(order) + 1), np.cumsum(order < weights.split)[1:]
        sizes = (rows, counts - rows) if weights.split else (counts,)
        part = weights.matrix[order][:, order]
        lower = sparse.tril(part) if sparse.issparse(part) else np.tril(part)
        density = np.maximum(np.cumsum(lower.sum(1), dtype=float)[1:] / pairs(sizes), mean)
        if binary:
            evidence = rel_entr(density, mean) + rel_entr(1 - density, 1 - mean)
        else:
            evidence = ((density - mean) / goal.spread) ** 2 / 2
        cost = price(weights.sides, sizes, chosen=False)
        surprise = pairs(sizes) * evidence - cost
        # Where nothing beats chance, a pair would win by costing least. Take the nearest miss.
        surprise = np.where(surprise > 0, surprise, surprise / (cost + 1))
        if surprise.max() > best[0]:
            best = float(surprise.max()), order[: counts[surprise.argmax()]]
    return best


def fitted(scores: GivenDegrees, weights: Weights, block: np.ndarray, size: Size) -> np.ndarray:
    """A grown block, made to have so many on each side by links beyond what degrees explain."""
    for _ in range(3 * (weights.size_of(block) != size)):
        expected = scores.degrees * scores.degrees[block].sum() / scores.graph.matrix.nnz
        block = weights.top(scores.graph.links(block) - expected, size)
    return block
