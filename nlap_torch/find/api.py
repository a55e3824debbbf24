"""`find` and `detect`: from a user's graph, matrix or table to its blocks and their p-values."""

from typing import Any

from nlap_torch.find.pipeline import detect_block, find_blocks
from nlap_torch.find.problems.base import Problem, first_that_fits
from nlap_torch.find.problems.choice import kinds_of
from nlap_torch.find.progress import Progress, silent
from nlap_torch.find.request import BlockSize, Request, SimulationOptions, block_count
from nlap_torch.find.results import Detection, Findings
from nlap_torch.readers.read import read
from nlap_torch.sigma.storage import SigmaSource


def find(
    data: object,
    k: BlockSize | None = None,
    *,
    sigma: SigmaSource = "paper_tanh",
    blocks: int | str = 1,
    bare: bool = False,
    null: str = "auto",
    simulations: int | None = None,
    prior: object = None,
    seed: int = 0,
    progress: Progress = silent,
    rank: str | None = None,
    features: object = None,
    **reading: Any,
) -> Findings:
    """Find the dense blocks of a graph, a matrix or a table, and say how unlikely they are.

    Each block gets a p-value that allows for the search, and the whole input gets one for there
    being any block.

    Args:
        data: An array, a tensor, a SciPy sparse matrix, a frame, a NetworkX or igraph graph,
            AnnData, a list of pairs, or the path of a file. Its values may be in any units.
        k: The block's number of vertices, or its (rows, columns). By default it is chosen.
        sigma: The σ of the σ-Laplacian, or anything that `load_sigma` takes.
        blocks: How many blocks to find, or "all" for every one with a p-value up to 0.05.
        bare: Use the paper's algorithm alone: the top k entries of the eigenvector.
        null: What the whole input is compared with. "erdos_renyi" and "degree" are for graphs,
            "independent" for correlations, "counts" for counts that are mostly zero, and
            "permutation" for any input. "auto" chooses.
        simulations: How many inputs to simulate under that null. 0 skips the test. By default
            there are 199, or fewer for a large input.
        prior: How likely each vertex is thought to be in the block, on any scale from 0 up: one
            number for each, a mapping from labels, or the path of a file of labels and weights.
        seed: Seeds the search, the simulations, and any breaking of ties among the values.
        progress: Called with the name of a task, the steps that are done, and its number of steps.
        rank: What makes a block the best: "density", or "surprise", which is density beyond what
            the degrees or levels explain. The default is "density" with `k`, `bare`, `prior` or
            `features`, and "surprise" without. For counts, `k` does not change it.
        features: Each vertex's features, for a σ that was trained with them: the path of a table
            with labels in its first column, a DataFrame, a mapping from labels, or an array (n, d).
        **reading: The flags of `nlap find` that say how to read the input and take its values,
            such as `weighted=True`, `transform="none"`, `direction="low"` or `correlate=True`.

    Returns:
        `nl.Findings`, with the blocks, the test of the whole input, and notes on what was done.

    Raises:
        NlapError: If the input cannot be read, if no block of it is denser than another, or if
            an argument does not suit it.
        TypeError: If a keyword is not such a flag.

    >>> import nlap_torch as nl
    >>> import networkx as nx
    >>> found = nl.find(nx.karate_club_graph(), k=5, simulations=0)
    >>> found.internal_edges, found.density
    (10, 1.0)
    """
    testing = SimulationOptions(null=null, simulations=simulations, seed=seed)
    count = block_count(blocks)
    progress("Reading", 0, 1)
    request = Request.of(
        k, sigma, reading, prior=prior, features=features, bare=bare, rank=rank, seed=seed
    )
    return find_blocks(_problem(data, request), count, testing, progress)


def detect(
    data: object,
    *,
    sigma: SigmaSource = "paper_tanh",
    k: BlockSize | None = None,
    null: str = "auto",
    simulations: int | None = None,
    prior: object = None,
    seed: int = 0,
    features: object = None,
    **reading: Any,
) -> Detection:
    """Test whether a graph, a matrix or a table hides a dense block, without saying where.

    Args:
        data: The input, in any form that `find` takes.
        sigma: The σ of the σ-Laplacian, or anything that `load_sigma` takes.
        k: The size of block to expect: a number of vertices, or (rows, columns). A σ with layers
            is tuned to it.
        null: What the input is compared with, as in `find`.
        simulations: How many inputs to simulate under that null. By default there are 199, or
            fewer for a large input, and none for a very large one.
        prior: How likely each vertex is thought to be in the block, as in `find`.
        seed: Seeds the simulations.
        features: Each vertex's features, as in `find`. The simulations keep them as they are.
        **reading: The flags of `nlap find` that say how to read the input and take its values.

    Returns:
        An `nl.Detection`, with the p-value, and the top eigenvalue of the input and of each
        simulation.

    Raises:
        NlapError: If the input cannot be read, if no block of it is denser than another, or if
            an argument does not suit it.
        TypeError: If a keyword is not such a flag.

    >>> import nlap_torch as nl
    >>> planted = nl.PlantedSubmatrix().sample(200, beta=2.0).matrix[0]
    >>> nl.detect(planted, simulations=19).p_value
    0.05
    """
    testing = SimulationOptions(null=null, simulations=simulations, seed=seed)
    request = Request.of(k, sigma, reading, prior=prior, features=features, seed=seed)
    return detect_block(_problem(data, request), testing)


def _problem(data: object, request: Request) -> Problem:
    """Read an input and prepare it."""
    network = read(data, request.reading)
    return first_that_fits(kinds_of(network, request), network, request)
