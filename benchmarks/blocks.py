"""What `nl.find` recovers of a hidden block, and how often it cries wolf. Give the names to run.

`hubs` and `calibration` take a folder of graphs in which GRAPHS and u.data are.
"""

import argparse
import time
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse, stats

import nlap_torch as nl
from nlap_torch.ensembles.noises import as_noise
from nlap_torch.inference import nulls
from nlap_torch.inference.weights import Weights
from nlap_torch.readers.read import ReadOptions, read

GRAPHS = (
    "CollegeMsg.txt",
    "CA-GrQc.txt",
    "email-Eu-core.txt",
    "socfb-Caltech36.mtx",
    "polblogs.gml",
)


def jaccard(one, two) -> float:
    return len(set(one) & set(two)) / len(set(one) | set(two))


def likelihood(law, matrix, block) -> float:
    """A block's log-likelihood ratio under the true noise and shift."""
    inside, cdf = matrix[block][:, block].double().numpy() * len(matrix) ** 0.5, as_noise(law).cdf
    y = inside[np.triu_indices(len(inside), 1)]
    raised, plain = (np.log(cdf(x + 0.02) - cdf(x - 0.02) + 1e-12) for x in (y - 1, y))
    return float((raised - plain).sum())


def noises(flags, rng) -> None:
    """A block of 16 in 1000, raised by one standard deviation of a noise that is not told."""
    laws = {name: name for name in ("student", "laplace", "contaminated", "gaussian")}
    for name, law in (laws | {"lognormal": stats.lognorm(0.7), "uniform": stats.uniform()}).items():
        k, shares = 22 if name == "gaussian" else 16, {"auto": [], "none": []}
        hopeless = []
        for trial in range(flags.trials):
            matrix, signal, _ = nl.PlantedSubmatrix(law).sample(
                1000, k / 1000**0.5, seed=(flags.seed, trial)
            )
            for transform, found in shares.items():
                block = nl.find(matrix[0], k, transform=transform, simulations=0).vertices
                found.append(float((signal[0, block] > 0).float().mean()))
                if transform == "auto" and found[-1] < 0.5:
                    ours, planted = (likelihood(law, matrix[0], b) for b in (block, signal[0] > 0))
                    hopeless.append(ours > planted)
        print(
            f"{name}, k = {k}: share found",
            {key: round(np.mean(v), 2).item() for key, v in shares.items()},
            f"with {len(hopeless)} misses, {sum(hopeless)} of them more likely than the planted",
        )


def alternating(y: np.ndarray, size, rng) -> np.ndarray:
    """The peer: 1000 random starts of alternating top k."""
    best, most = None, -np.inf
    for _ in range(1000):
        columns, last = rng.choice(y.shape[1], size[1], replace=False), None
        while True:
            rows = np.argpartition(-y[:, columns].sum(1), size[0])[: size[0]]
            sums = y[rows].sum(0)
            columns = np.argpartition(-sums, size[1])[: size[1]]
            if (total := sums[columns].sum()) <= (last or -np.inf):
                break
            last = total
        if total > most:
            best, most = np.append(rows, columns + len(y)), total
    return best


def by_svd(y: np.ndarray, size, rng) -> np.ndarray:
    u, _, v = sparse.linalg.svds(y, 1, rng=0)
    sign = np.sign((u**3).sum() + (v**3).sum())
    return np.append(
        np.argsort(-sign * u[:, 0])[: size[0]], np.argsort(-sign * v[0])[: size[1]] + len(y)
    )


def tables(flags, rng) -> None:
    """A block raised by 1 in Gaussian noise."""
    searches = {
        "nl.find": lambda y, size, _: nl.find(y, size, simulations=0).blocks[0].rows,
        "alternating": alternating,
        "SVD": by_svd,
    }
    cases = [
        ((2000, 500), (36, 18)),
        ((500, 2000), (18, 36)),
        ((5000, 100), (90, 8)),
        ((2000, 20), (60, 5)),
    ]
    for shape, size in cases:
        results = {name: [] for name in searches}
        for _ in range(flags.trials):
            y, sides = (
                rng.standard_normal(shape),
                [rng.choice(n, k, False) for n, k in zip(shape, size, strict=True)],
            )
            y[np.ix_(*sides)] += 1
            for name, search in searches.items():
                started, block = time.perf_counter(), search(y, size, rng)
                share = np.isin(np.append(sides[0], sides[1] + shape[0]), block).mean()
                results[name].append((share, time.perf_counter() - started))
        print(
            shape,
            size,
            "; ".join(
                "{} {:.2f} in {:.1f} s".format(n, *np.mean(r, 0)) for n, r in results.items()
            ),
        )


def with_block(matrix, rows, columns, density: float, rng):
    """Exactly that share of the block's pairs is added."""
    pairs = np.array([(u, v) for u in rows for v in columns if u < v or rows is not columns])
    pairs = pairs[rng.permutation(len(pairs))[: round(density * len(pairs))]]
    added = sparse.coo_array((np.ones(len(pairs)), pairs.T), matrix.shape)
    return ((matrix + added + (added.T if rows is columns else 0)) > 0).astype(float)


def hubs(flags, rng) -> None:
    """The share of trials in which a hidden block is reported, with a Jaccard index of 0.8."""
    for name in GRAPHS:
        graph, rates = read(flags.graphs / name, ReadOptions()).matrix, []
        for k, density in ((10, 1.0), (20, 0.6)):
            hits = 0
            for _ in range(flags.trials):
                block = rng.choice(graph.shape[0], k, replace=False)
                found = nl.find(
                    with_block(graph, block, block, density, rng), blocks="all", simulations=0
                )
                hits += any(jaccard(block, one.rows) >= 0.8 for one in found.blocks)
            rates.append(f"{k} at {density}: {hits} of {flags.trials}")
        print(name, *rates, sep="   ")
    ratings, places = read(flags.graphs / "u.data", ReadOptions()).rectangle, []
    for _ in range(flags.trials):
        users, films = (rng.choice(n, 30, replace=False) for n in ratings.shape)
        found = nl.find(with_block(ratings, users, films, 0.7, rng), blocks=5, simulations=0)
        scores = [
            jaccard(np.append(users, films + ratings.shape[0]), one.rows) for one in found.blocks
        ]
        places.append(max(scores) >= 0.8)
    print(f"u.data, 30 × 30 at 0.7, among the first five: {sum(places)} of {flags.trials}")


def calibration(flags, rng) -> None:
    """On inputs with no block: how many have a block with p ≤ 0.05, and a whole-input p ≤ 0.05."""
    count = 10 * flags.trials

    def rewired(name, weighted=False):
        network = read(flags.graphs / name, ReadOptions(weighted=weighted))
        graph = Weights(network.matrix, network.split)
        for drawn in nulls.rewired(graph, rng):
            upper = sparse.triu(drawn).tocsr()
            upper.data = rng.permutation(upper.data)
            yield upper[: graph.split, graph.split :] if graph.split else upper + upper.T

    def repeat(draw):
        return (draw() for _ in range(count))

    def uneven_table():
        return np.exp(
            rng.standard_normal((200, 30)) * rng.uniform(0.3, 1, (200, 1))
            + rng.normal(0, 2, (200, 1))
        )

    cases = {
        "rewired C. elegans": (rewired("celegansneural.gml"), {}),
        "rewired jazz": (rewired("jazz.net"), {}),
        "rewired, with shuffled weights": (rewired("got-edges.csv", True), {"weighted": True}),
        "G(200, 0.05)": (repeat(lambda: np.triu(rng.random((200, 200)) < 0.05, 1)), {}),
        "noise tables": (repeat(lambda: rng.standard_normal((200, 50))), {}),
        "skewed tables with uneven rows": (repeat(uneven_table), {}),
        "t₃ matrices": (repeat(lambda: np.triu(rng.standard_t(3, (100, 100)), 1)), {}),
        "samples, --correlate": (repeat(lambda: rng.standard_t(3, (100, 60))), {"correlate": True}),
        "correlations, --samples": (
            repeat(lambda: np.corrcoef(rng.normal(size=(60, 100)))),
            {"samples": 100},
        ),
        "one factor, removed": (
            repeat(lambda: rng.normal(size=(100, 60)) + rng.normal(size=(100, 1))),
            {"correlate": True, "remove_factor": True},
        ),
    }
    blocks_only = {
        f"rewired {name}": (rewired(name), {"simulations": 0}) for name in (*GRAPHS[::2], "u.data")
    }
    for name, (inputs, options) in (cases | blocks_only).items():
        found = [
            nl.find(x, seed=i, **{"simulations": 19} | options)
            for i, x in enumerate(islice(inputs, count))
        ]
        whole = (
            "" if name in blocks_only else f", whole input {sum(f.p_value <= 0.05 for f in found)}"
        )
        print(
            f"{name}: of {count}, a block {sum(f.blocks[0].p_value <= 0.05 for f in found)}{whole}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=("noises", "tables", "hubs", "calibration"))
    parser.add_argument("--graphs", type=Path, default=Path())
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2026)
    flags = parser.parse_args()
    for name in flags.names:
        globals()[name](flags, np.random.default_rng(flags.seed))
