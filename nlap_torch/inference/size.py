"""Choose k when the user has not: the block that is least likely to be chance."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.special import gammaln, rel_entr

from nlap_torch.inference.refine import top_k
from nlap_torch.inference.standardise import Standardised

RULE = "the size at which the block's log-likelihood ratio most exceeds log C(n, k)"
_LARGEST = 5000


def most_surprising(
    operator: Standardised, rankings: Iterable[np.ndarray], binary: bool
) -> tuple[float, np.ndarray]:
    """The best top-k set over all rankings and all k up to n/2, and its surprise.

    The log-likelihood ratio compares a block that has its own mean against the background, with
    Bernoulli entries for a graph and Gaussian ones otherwise. log C(n, k) pays for the choice.
    """
    n, mean = operator.n, operator.mean
    largest = min(max(n // 2, min(n, 3)), _LARGEST)
    sizes = np.arange(2, largest + 1)
    pairs = sizes * (sizes - 1) / 2
    price = gammaln(n + 1) - gammaln(sizes + 1) - gammaln(n - sizes + 1)
    best = -np.inf, np.empty(0, int)
    for scores in rankings:
        order = top_k(scores, largest)
        part = operator.matrix[order][:, order]
        lower = sparse.tril(part) if sparse.issparse(part) else np.tril(part)
        density = np.maximum(np.cumsum(lower.sum(1), dtype=float)[1:] / pairs, mean)
        if binary:
            evidence = rel_entr(density, mean) + rel_entr(1 - density, 1 - mean)
        else:
            evidence = ((density - mean) / operator.spread) ** 2 / 2
        surprise = pairs * evidence - price
        # Where nothing beats chance, a pair would win by costing least. Take the nearest miss.
        surprise = np.where(surprise > 0, surprise, surprise / (price + 1))
        if surprise.max() > best[0]:
            best = float(surprise.max()), order[: sizes[surprise.argmax()]]
    return best
