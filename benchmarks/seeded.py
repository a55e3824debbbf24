"""Does σ help among hubs? From one member of a block: a seeded σ-Laplacian, or greedy growth.

R is the adjacency matrix less dᵢdⱼ/2M, over its standard deviations, and v marks the seed's
neighbours. σ is learned on other plantings in the same graph. Every method is told the block's
size, and the first two get the same clean-up.
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

import nlap_torch as nl
from benchmarks.graphs import read_graph, recovers, with_block
from nlap_torch.find.search.growth import grow_blocks
from nlap_torch.find.significance.degrees import GivenDegrees
from nlap_torch.find.weights import SparseWeights

K = 20
DENSITIES = (0.6, 0.4)
TRAINING_STEPS = 120
CLEAN_UP_ROUNDS = 5
# An edge's chance is kept within these, so that its variance is positive.
LEAST_CHANCE = 1e-4
GREATEST_CHANCE = 0.9


@dataclass(frozen=True)
class Planting:
    """A graph with a block, of which the methods are told the member `seed`."""

    graph: sparse.csr_array
    block: np.ndarray
    seed: int
    # R and v.
    residual: Tensor
    neighbourhood: Tensor


@dataclass(frozen=True)
class OnlySeed:
    """Stands in for the generator with which growth orders its seeds, so that it tries one."""

    seed: int

    def permutation(self, candidates: np.ndarray) -> np.ndarray:
        return np.array([self.seed])


def plant(background: sparse.sparray, density: float, rng: np.random.Generator) -> Planting:
    n = background.shape[0]
    block = rng.choice(n, K, replace=False)
    seed = int(block[0])
    graph = with_block(background, block, density, rng).tocsr()

    adjacency = torch.tensor(graph.toarray(), dtype=torch.float32)
    degrees = adjacency.sum(0)
    chance = (torch.outer(degrees, degrees) / degrees.sum()).clamp(LEAST_CHANCE, GREATEST_CHANCE)
    residual = (adjacency - chance) / (chance * (1 - chance) * n).sqrt()
    residual.fill_diagonal_(0)
    neighbourhood = adjacency[seed].clone()
    neighbourhood[seed] = 1
    return Planting(
        graph=graph, block=block, seed=seed, residual=residual, neighbourhood=neighbourhood
    )


def eigenvector(planting: Planting, sigma: nl.Nonlinearity) -> Tensor:
    laplacian = nl.sigma_laplacian(planting.residual, sigma, planting.neighbourhood)
    return nl.top_eigenpair(*laplacian).vector


def learn(background: sparse.sparray, density: float, rng: np.random.Generator) -> nl.Nonlinearity:
    knots = torch.linspace(-4, 20, 13)
    sigma = nl.Table(knots, knots.clamp(0, 8) / 2)
    optimizer = torch.optim.Adam(sigma.parameters(), lr=0.1)
    for _ in range(TRAINING_STEPS):
        planting = plant(background, density, rng)
        overlap = eigenvector(planting, sigma)[planting.block].sum()
        optimizer.zero_grad()
        (-overlap.square()).backward()
        optimizer.step()
    return sigma.requires_grad_(False)


def cleaned_up(residual: Tensor, scores: Tensor) -> list[int]:
    block = scores.topk(K).indices
    for _ in range(CLEAN_UP_ROUNDS):
        block = residual[:, block].sum(1).topk(K).indices
    return block.tolist()


def by_eigenvector(planting: Planting, sigma: nl.Nonlinearity) -> list[int]:
    return cleaned_up(planting.residual, eigenvector(planting, sigma))


def by_product(planting: Planting) -> list[int]:
    return cleaned_up(planting.residual, planting.residual @ planting.neighbourhood)


def by_growth(planting: Planting) -> list[int]:
    blocks, _ = grow_blocks(GivenDegrees(SparseWeights(planting.graph)), OnlySeed(planting.seed), K)
    return blocks[0].tolist() if blocks else [planting.seed]


def compare(path: Path, density: float, trials: int) -> None:
    background = read_graph(path).matrix
    rng = np.random.default_rng(2026)
    methods = {
        "learned σ": partial(by_eigenvector, sigma=learn(background, density, rng)),
        "Rv alone": by_product,
        "growth": by_growth,
    }
    successes = {name: [] for name in methods}
    times = {name: [] for name in methods}
    for _ in range(trials):
        planting = plant(background, density, rng)
        for name, method in methods.items():
            started = time.perf_counter()
            found = method(planting)
            times[name].append(time.perf_counter() - started)
            successes[name].append(recovers(found, planting.block))
    results = [
        f"{name} {np.mean(successes[name]):.2f} in {1e3 * np.median(times[name]):.1f} ms"
        for name in methods
    ]
    print(f"{path.name}, density {density}:", "; ".join(results), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="+", type=Path)
    parser.add_argument("--trials", type=int, default=50)
    flags = parser.parse_args()
    for path in flags.graphs:
        for density in DENSITIES:
            compare(path, density, flags.trials)


if __name__ == "__main__":
    main()
