"""Exact recovery of a clique planted in G(2000, ½), through `nl.find`, and what each stage adds.

The p-value has its own random stream and no part in the search, so it is skipped.
"""

import argparse
from collections import Counter

import numpy as np

import nlap_torch as nl

N = 2000


def planted_clique(k: int, rng: np.random.Generator) -> tuple[np.ndarray, set[int]]:
    """An adjacency matrix, and the vertices of its clique."""
    edges = rng.random((N, N)) < 0.5
    clique = rng.choice(N, k, replace=False)
    edges[np.ix_(clique, clique)] = True
    upper = np.triu(edges, 1)
    return upper | upper.T, set(clique.tolist())


def exact_recoveries(k: int, trials: int, seed: int) -> Counter[str]:
    """How often each method ends on the clique."""
    exact: Counter[str] = Counter()
    for trial in range(trials):
        graph, clique = planted_clique(k, np.random.default_rng([seed, k, trial]))
        found = nl.find(graph, k, simulations=0)
        exact["nl.find"] += set(found.vertices) == clique
        starts = found.stages[:-1]
        for start in starts:
            exact[f"{start['name']} + power"] += start["after_power"]["density"] == 1
        exact["any start + tabu"] += any(start["after_tabu"]["density"] == 1 for start in starts)
    return exact


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[31, 36, 40])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    flags = parser.parse_args()
    for k in flags.sizes:
        exact = exact_recoveries(k, flags.trials, flags.seed)
        print(f"k = {k}, of {flags.trials}: {dict(exact)}", flush=True)


if __name__ == "__main__":
    main()
