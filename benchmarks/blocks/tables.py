"""A block raised by 1 in a table of Gaussian noise, against alternating search and the SVD."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import svds

import nlap_torch as nl
from benchmarks.blocks import Flags

RANDOM_STARTS = 1000


class Size(NamedTuple):
    rows: int
    columns: int


class Block(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray


class Case(NamedTuple):
    table: Size
    block: Size


CASES = (
    Case(table=Size(2000, 500), block=Size(36, 18)),
    Case(table=Size(500, 2000), block=Size(18, 36)),
    Case(table=Size(5000, 100), block=Size(90, 8)),
    Case(table=Size(2000, 20), block=Size(60, 5)),
)


def largest(scores: np.ndarray, count: int) -> np.ndarray:
    return np.argpartition(-scores, count)[:count]


def by_find(table: np.ndarray, size: Size) -> Block:
    found = nl.find(table, tuple(size), simulations=0)
    return Block(np.array(found.row_labels), np.array(found.column_labels))


def climb(table: np.ndarray, size: Size, columns: np.ndarray) -> tuple[Block, float]:
    """Take the best rows for the columns, and the reverse, until the block's sum stops rising."""
    previous = -np.inf
    while True:
        rows = largest(table[:, columns].sum(1), size.rows)
        column_sums = table[rows].sum(0)
        columns = largest(column_sums, size.columns)
        total = column_sums[columns].sum()
        if total <= previous:
            return Block(rows, columns), total
        previous = total


def by_alternation(table: np.ndarray, size: Size, rng: np.random.Generator) -> Block:
    best_total = -np.inf
    for _ in range(RANDOM_STARTS):
        start = rng.choice(table.shape[1], size.columns, replace=False)
        block, total = climb(table, size, start)
        if total > best_total:
            best = block
            best_total = total
    return best


def by_svd(table: np.ndarray, size: Size) -> Block:
    left, _, right = svds(table, 1, rng=0)
    # The vectors' sign is arbitrary, and a block skews their entries towards its own side.
    sign = np.sign((left**3).sum() + (right**3).sum())
    return Block(largest(sign * left[:, 0], size.rows), largest(sign * right[0], size.columns))


def share_found(found: Block, planted: Block) -> float:
    rows = np.isin(planted.rows, found.rows)
    columns = np.isin(planted.columns, found.columns)
    return float(np.append(rows, columns).mean())


def measure(case: Case, trials: int, rng: np.random.Generator) -> None:
    searches = {"nl.find": by_find, "alternating": partial(by_alternation, rng=rng), "SVD": by_svd}
    shares = {name: [] for name in searches}
    times = {name: [] for name in searches}
    for _ in range(trials):
        table = rng.standard_normal(case.table)
        planted = Block(
            rows=rng.choice(case.table.rows, case.block.rows, replace=False),
            columns=rng.choice(case.table.columns, case.block.columns, replace=False),
        )
        table[np.ix_(planted.rows, planted.columns)] += 1
        for name, search in searches.items():
            started = time.perf_counter()
            found = search(table, case.block)
            times[name].append(time.perf_counter() - started)
            shares[name].append(share_found(found, planted))
    results = [
        f"{name} {np.mean(shares[name]):.2f} in {np.mean(times[name]):.1f} s" for name in searches
    ]
    print(tuple(case.table), tuple(case.block), "; ".join(results))


def run(flags: Flags) -> None:
    rng = np.random.default_rng(flags.seed)
    for case in CASES:
        measure(case, flags.trials, rng)
