"""Exact recovery of a clique planted in G(2000, ½), through `nl.find`, and what each stage adds.

The p-value has its own random stream and no part in the search, so it is skipped.
"""

import argparse
from collections import Counter

import numpy as np

import nlap_torch as nl

N = 2000

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[31, 36, 40])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    flags = parser.parse_args()
    for k in flags.sizes:
        exact: Counter[str] = Counter()
        for trial in range(flags.trials):
            rng = np.random.default_rng([flags.seed, k, trial])
            upper, clique = rng.random((N, N)) < 0.5, rng.choice(N, k, replace=False)
            upper[np.ix_(clique, clique)] = True
            found = nl.find(np.triu(upper, 1) | np.triu(upper, 1).T, k, simulations=0)
            exact["nl.find"] += set(found.vertices) == set(clique.tolist())
            for stage in found.stages[:-1]:
                exact[f"{stage['name']} + power"] += stage["after_power"]["density"] == 1
            exact["any start + tabu"] += any(
                s["after_tabu"]["density"] == 1 for s in found.stages[:-1]
            )
        print(f"k = {k}, of {flags.trials}: {dict(exact)}", flush=True)
