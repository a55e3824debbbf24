"""`find`: from a user's graph or matrix to its dense blocks."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError
from nlap_torch.inference import size
from nlap_torch.inference.detect import check_arguments, choose_null, simulate
from nlap_torch.inference.findings import Block, Findings
from nlap_torch.inference.refine import links, top_k, weight
from nlap_torch.inference.request import prepare, require_count
from nlap_torch.inference.search import Progress, Search, Stage
from nlap_torch.inference.standardise import Standardised, is_flat
from nlap_torch.inference.starts import Starts
from nlap_torch.readers.network import Network
from nlap_torch.sigma.storage import SigmaSource
from nlap_torch.spectral.diagonal import unit_prior


def find(
    data: Any,
    k: int | None = None,
    *,
    sigma: SigmaSource = "paper_tanh",
    blocks: int = 1,
    bare: bool = False,
    null: str = "auto",
    simulations: int | None = None,
    prior: Any = None,
    seed: int = 0,
    progress: Progress = lambda task, done, total: None,
    **reading: Any,
) -> Findings:
    """The k vertices with the most weight among them, and a p-value for there being a block.

    `data` is an array, a tensor, a SciPy sparse matrix, a NetworkX graph, a DataFrame or a path.
    Without `k` the size is chosen. `blocks` asks for several disjoint ones. `bare` is the paper's
    algorithm alone: the top k entries of the eigenvector. `prior` weights the vertices that are
    thought likely. `reading` takes the reading flags of `nlap find`, such as `weighted=True`.

    >>> import networkx as nx
    >>> found = find(nx.karate_club_graph(), k=5, simulations=0)
    >>> found.internal_edges, found.density
    (10, 1.0)
    """
    check_arguments(k, null, simulations, seed)
    require_count("blocks", blocks, 1)
    progress("Reading", 0, 1)
    request = prepare(data, sigma, prior, reading)
    network, notes = request.network, list(request.network.notes)
    if k is not None and k > network.n:
        raise NlapError(f"k = {k} is more than the {network.n} vertices. Choose a smaller k.")
    null, rng = choose_null(request, null), generator((seed, 0))
    found: list[Block] = []
    left, operator, direction = np.arange(network.n), request.operator, request.prior
    while True:
        search = Search(Starts(operator, request.sigma, direction), rng, progress)
        stages = _bare(search, k, network) if bare else _searched(search, k, network)
        if not found:
            scores = search.starts.eigenvector(len(stages[-1].start))
        found.append(_describe(request.given, stages, left))
        if len(found) >= blocks:
            break
        left = np.setdiff1d(left, found[-1].rows)
        rest = network.among(left).matrix
        if len(left) < (k or 2) or is_flat(rest):
            notes.append(f"nothing is left to search after block {len(found)}")
            break
        operator = Standardised(rest)
        direction = None if request.prior is None else request.prior[:, left]
        direction = unit_prior(direction) if direction is not None and direction.any() else None
    detection = simulate(request, k, null, simulations, seed, progress)
    return Findings(found, detection, "given" if k else size.RULE, scores, request.given, notes)


def _first_guess(n: int) -> int:
    """A block at about the threshold."""
    return min(n, max(3, round(0.8 * math.sqrt(n))))


def _bare(search: Search, k: int | None, network: Network) -> list[Stage]:
    scores = search.starts.eigenvector(k or _first_guess(search.operator.n))
    if k is None:
        k = len(size.most_surprising(search.operator, [scores], network.kind == "graph")[1])
    return [Stage("sigma", top_k(scores, k))]


def _searched(search: Search, k: int | None, network: Network) -> list[Stage]:
    """Search at k. Without one, search, choose the size from what was found, and search again."""
    operator = search.operator
    stages, rankings = search.run(k or _first_guess(operator.n))
    best = -np.inf, stages[-1].start
    for _ in range(0 if k else 4):
        block = stages[-1].start
        pull = links(operator.matrix, block)
        members_first = pull + (np.ptp(pull) + 1) * np.isin(np.arange(operator.n), block)
        orders = [*rankings.values(), pull, members_first]
        best = max(
            best,
            size.most_surprising(operator, orders, network.kind == "graph"),
            key=lambda pair: pair[0],
        )
        if len(best[1]) == len(block):
            break
        stages, rankings = search.run(len(best[1]), best[1])
    return stages


def _describe(network: Network, stages: list[Stage], rows: np.ndarray) -> Block:
    """In the user's own labels and units. `rows` maps the searched part back to the whole."""
    matrix = network.matrix

    def measure(block: np.ndarray) -> dict[str, Any]:
        members, k = rows[block], len(block)
        density = {"density": weight(matrix, members) / (k * (k - 1) / 2)}
        if not sparse.issparse(matrix):
            return density
        return {"internal_edges": matrix[members][:, members].nnz // 2} | density

    reports: list[dict[str, Any]] = []
    for stage in stages:
        report = {"name": stage.name} | measure(stage.start)
        if stage.after_power is not None and stage.after_tabu is not None:
            report |= {
                "after_power": measure(stage.after_power),
                "after_tabu": measure(stage.after_tabu),
            }
        reports.append(report | {"vertices": network.labels[rows[stage.start]].tolist()})
    members = np.sort(rows[stages[-1].start])
    members = members[np.argsort(-links(matrix, members)[members], kind="stable")]
    last = reports[-1]
    last["vertices"] = network.labels[members].tolist()
    return Block(
        last["vertices"], last.get("internal_edges"), last["density"], reports, members.tolist()
    )
