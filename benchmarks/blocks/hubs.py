"""In how many trials a block that is hidden in a real graph, among its hubs, is reported."""

import numpy as np
from scipy import sparse

import nlap_torch as nl
from benchmarks.blocks import Flags
from benchmarks.graphs import read_graph, recovers, with_block, with_two_mode_block

GRAPHS = (
    "CollegeMsg.txt",
    "CA-GrQc.txt",
    "email-Eu-core.txt",
    "socfb-Caltech36.mtx",
    "polblogs.gml",
)
DENSITY_BY_SIZE = {10: 1.0, 20: 0.6}
RATINGS = "u.data"
RATINGS_SIDE = 30
RATINGS_DENSITY = 0.7


def finds_block(graph: sparse.sparray, k: int, density: float, rng: np.random.Generator) -> bool:
    planted = rng.choice(graph.shape[0], k, replace=False)
    found = nl.find(with_block(graph, planted, density, rng), blocks="all", simulations=0)
    return any(recovers(block.rows, planted) for block in found.blocks)


def finds_two_mode_block(ratings: sparse.sparray, rng: np.random.Generator) -> bool:
    user_count, film_count = ratings.shape
    users = rng.choice(user_count, RATINGS_SIDE, replace=False)
    films = rng.choice(film_count, RATINGS_SIDE, replace=False)
    graph = with_two_mode_block(ratings, users, films, RATINGS_DENSITY, rng)
    found = nl.find(graph, blocks=5, simulations=0)
    # `Block.rows` numbers the users first, and then the films.
    planted = np.append(users, user_count + films)
    return any(recovers(block.rows, planted) for block in found.blocks)


def run(flags: Flags) -> None:
    rng = np.random.default_rng(flags.seed)
    for name in GRAPHS:
        graph = read_graph(flags.graphs / name).matrix
        rates = []
        for k, density in DENSITY_BY_SIZE.items():
            hits = sum(finds_block(graph, k, density, rng) for _ in range(flags.trials))
            rates.append(f"{k} at {density}: {hits} of {flags.trials}")
        print(name, *rates, sep="   ")

    ratings = read_graph(flags.graphs / RATINGS).rectangle
    hits = sum(finds_two_mode_block(ratings, rng) for _ in range(flags.trials))
    print(
        f"{RATINGS}, {RATINGS_SIDE} × {RATINGS_SIDE} at {RATINGS_DENSITY}, "
        f"among the first five: {hits} of {flags.trials}"
    )
