"""Does σ help among hubs? From one member of a block: a seeded σ-Laplacian, or greedy growth.

R is the adjacency matrix less dᵢdⱼ/2M, over its standard deviations, and v marks the seed's
neighbours. σ is learned on other plantings in the same graph. Every method is told the block's
size, and the first two get the same clean-up.
"""

import argparse
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import torch

import nlap_torch as nl
from benchmarks.blocks import jaccard, with_block
from benchmarks.timing import seconds
from nlap_torch.inference.growth import grow_blocks
from nlap_torch.inference.surprise import GivenDegrees
from nlap_torch.inference.weights import Weights
from nlap_torch.readers.read import ReadOptions, read

K = 20


def problem(graph, density: float, rng):
    block = rng.choice(graph.shape[0], K, replace=False)
    matrix = with_block(graph, block, block, density, rng).tocsr()
    a = torch.tensor(matrix.toarray(), dtype=torch.float32)
    chance = (torch.outer(a.sum(0), a.sum(0)) / a.sum()).clamp(1e-4, 0.9)
    residual = ((a - chance) / (chance * (1 - chance) * len(a)).sqrt()).fill_diagonal_(0)
    return matrix, residual, a[block[0]] + (torch.arange(len(a)) == block[0]), block


def vector(residual, near, sigma):
    return nl.top_eigenpair(*nl.sigma_laplacian(residual, sigma, near)).vector


def learn(graph, density: float, rng):
    sigma = nl.Table(torch.linspace(-4, 20, 13), torch.linspace(-4, 20, 13).clamp(0, 8) / 2)
    optimizer = torch.optim.Adam(sigma.parameters(), 0.1)
    for _ in range(120):
        _, residual, near, block = problem(graph, density, rng)
        optimizer.zero_grad()
        (-vector(residual, near, sigma)[block].sum().square()).backward()
        optimizer.step()
    return sigma.requires_grad_(False)


def cleaned(residual, scores):
    block = scores.topk(K).indices
    for _ in range(5):
        block = residual[:, block].sum(1).topk(K).indices
    return block.tolist()


def compare(path: Path, density: float, trials: int) -> None:
    graph, rng = read(path, ReadOptions()).matrix, np.random.default_rng(2026)
    sigma = learn(graph, density, rng)
    methods = {
        "learned σ": lambda _, r, near, seed: cleaned(r, vector(r, near, sigma)),
        "Rv alone": lambda _, r, near, seed: cleaned(r, r @ near),
        "growth": lambda matrix, r, near, seed: [
            *grow_blocks(
                GivenDegrees(Weights(matrix)), Mock(permutation=lambda _: np.array([seed])), K
            )[0],
            [seed],
        ][0],
    }
    results = {name: [] for name in methods}
    for _ in range(trials):
        *given, block = problem(graph, density, rng)
        for name, method in methods.items():
            found = []
            taken = seconds(lambda m=method, f=found, g=given, b=block: f.extend(m(*g, b[0])))
            results[name].append((jaccard(found, block) >= 0.8, taken))
    cells = (
        f"{n} {np.mean(r, 0)[0]:.2f} in {1e3 * np.median(r, 0)[1]:.1f} ms"
        for n, r in results.items()
    )
    print(f"{path.name}, density {density}:", "; ".join(cells), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="+", type=Path)
    parser.add_argument("--trials", type=int, default=50)
    flags = parser.parse_args()
    for path in flags.graphs:
        for density in (0.6, 0.4):
            compare(path, density, flags.trials)
