"""A block of a table with its size chosen too: the best rows for some columns, and back again."""

from functools import lru_cache

import numpy as np

from nlap_torch.inference.bounds import log_choose
from nlap_torch.inference.tables import Normaliser

_ROUNDS, _SEEDS, _CELLS = 10, 48, 2e8


def best_block(
    standard: np.ndarray, normaliser: Normaliser, known: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """From the columns of `known` blocks, and from the high entries of single rows and columns.

    The entries have mean 0 and variance 1. A block scores sum²/(2·cells), less the logarithm of the
    number of such blocks. Where offsets were removed, a part of a row has less than its length
    for variance.
    """
    (m, n), values = standard.shape, Normaliser(normaliser.offsets)(standard).astype(np.float32)
    count = int(max(4, min(_SEEDS, _CELLS / values.size)))
    rows = values[rng.permutation(m)[:count]] > rng.uniform(0, 1.2, (min(count, m), 1))
    tops = (values[:, rng.permutation(n)[: count // 2]].T > 1.2).astype(np.float32)
    ends = 1 in normaliser.offsets, 0 in normaliser.offsets
    columns = np.zeros((len(known), n), np.float32)
    for marks, block in zip(columns, known, strict=True):
        marks[block[block >= m] - m] = 1
    columns = np.concatenate([columns, rows, _respond(tops, values, *ends[::-1])[0]])
    for _ in range(_ROUNDS):
        columns = np.unique(columns[columns.any(1)], axis=0)
        chosen = _respond(columns, values.T, *ends)[0]
        following, scores = _respond(chosen, values, *ends[::-1])
        settled, columns = np.array_equal(following, columns), following
        if settled:
            break
    return np.flatnonzero(np.append(chosen[scores.argmax()], columns[scores.argmax()]))


@lru_cache(maxsize=2)
def _prices(n: int) -> np.ndarray:
    return log_choose(n, np.arange(1.0, n + 1)).astype(np.float32)


def _respond(
    marks: np.ndarray, values: np.ndarray, given_centred: bool, own_centred: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each set on one side, the best set on the other, and their score."""
    (m, n), given = values.shape, marks.sum(1, keepdims=True).clip(1)
    sums, sizes = marks @ values, np.arange(1, n + 1, dtype=np.float32)
    ordered = -np.sort(-sums, 1)
    variance = (given * (1 - given_centred * given / m)) * (sizes * (1 - own_centred * sizes / n))
    scores = ordered.cumsum(1).clip(0) ** 2 / (2 * variance.clip(0.5))
    prices = _prices(n) + _prices(m)[given.astype(int) - 1]
    scores -= prices
    # Where nothing beats chance, the smallest block would win by costing least. Take the nearest
    # miss.
    scores = np.where(scores > 0, scores, scores / (prices + 1))
    scores[:, 0] = -np.inf
    scores[:, max(n - 2 * own_centred, 2) :] = -np.inf
    best = scores.argmax(1, keepdims=True)
    chosen = sums >= np.take_along_axis(ordered, best, 1)
    return chosen.astype(np.float32), np.take_along_axis(scores, best, 1)[:, 0]
