"""On inputs with no block: how many have a block with p ≤ 0.05, and a whole-input p ≤ 0.05."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

import nlap_torch as nl
from benchmarks.blocks import Flags
from benchmarks.graphs import read_graph
from nlap_torch.inference.significance import nulls
from nlap_torch.inference.weights import SparseWeights

LEVEL = 0.05
# The fewest with which a simulated p-value can reach the level.
SIMULATIONS = 19
INPUTS_PER_TRIAL = 10
# On these only the blocks' p-values are measured.
LARGE_GRAPHS = ("CollegeMsg.txt", "email-Eu-core.txt", "polblogs.gml", "u.data")


@dataclass(frozen=True)
class Case:
    """An endless supply of inputs with no block, and what `nl.find` is told about them."""

    name: str
    inputs: Iterator[np.ndarray | sparse.sparray]
    keywords: Mapping[str, object] = field(default_factory=dict)
    simulations: int = SIMULATIONS


def rewired(
    path: Path, rng: np.random.Generator, weighted: bool = False
) -> Iterator[sparse.sparray]:
    """Random graphs with the file's degrees, and its weights in random order."""
    network = read_graph(path, weighted)
    for drawn in nulls.rewired_graphs(SparseWeights(network.matrix, network.split), rng):
        upper = sparse.triu(drawn).tocsr()
        upper.data = rng.permutation(upper.data)
        if network.split:
            yield upper[: network.split, network.split :]
        else:
            yield upper + upper.T


def repeated(draw: Callable[[], np.ndarray]) -> Iterator[np.ndarray]:
    while True:
        yield draw()


def uneven_table(rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal((200, 30))
    row_spreads = rng.uniform(0.3, 1, (200, 1))
    row_levels = rng.normal(0, 2, (200, 1))
    return np.exp(noise * row_spreads + row_levels)


def cases(folder: Path, rng: np.random.Generator) -> Iterator[Case]:
    yield Case("rewired C. elegans", rewired(folder / "celegansneural.gml", rng))
    yield Case("rewired jazz", rewired(folder / "jazz.net", rng))
    yield Case(
        "rewired, with shuffled weights",
        rewired(folder / "got-edges.csv", rng, weighted=True),
        {"weighted": True},
    )
    yield Case("G(200, 0.05)", repeated(lambda: np.triu(rng.random((200, 200)) < 0.05, 1)))
    yield Case("noise tables", repeated(lambda: rng.standard_normal((200, 50))))
    yield Case("skewed tables with uneven rows", repeated(lambda: uneven_table(rng)))
    yield Case("t₃ matrices", repeated(lambda: np.triu(rng.standard_t(3, (100, 100)), 1)))
    yield Case(
        "samples, --correlate", repeated(lambda: rng.standard_t(3, (100, 60))), {"correlate": True}
    )
    yield Case(
        "correlations, --samples",
        repeated(lambda: np.corrcoef(rng.normal(size=(60, 100)))),
        {"samples": 100},
    )
    yield Case(
        "one factor, removed",
        repeated(lambda: rng.normal(size=(100, 60)) + rng.normal(size=(100, 1))),
        {"correlate": True, "remove_factor": True},
    )
    for name in LARGE_GRAPHS:
        yield Case(f"rewired {name}", rewired(folder / name, rng), simulations=0)


def measure(case: Case, count: int) -> None:
    findings = [
        nl.find(data, seed=seed, simulations=case.simulations, **case.keywords)
        for seed, data in enumerate(islice(case.inputs, count))
    ]
    false_blocks = sum(found.blocks[0].p_value <= LEVEL for found in findings)
    line = f"{case.name}: of {count}, a block {false_blocks}"
    if case.simulations:
        false_alarms = sum(found.p_value <= LEVEL for found in findings)
        line += f", whole input {false_alarms}"
    print(line, flush=True)


def run(flags: Flags) -> None:
    for case in cases(flags.graphs, np.random.default_rng(flags.seed)):
        measure(case, INPUTS_PER_TRIAL * flags.trials)
