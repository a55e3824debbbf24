"""`find`: from a user's graph, matrix or table to its blocks."""

import math
from functools import partial
from itertools import islice, takewhile
from typing import Any

import numpy as np

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.inference import bounds, size
from nlap_torch.inference.blocks import Finder
from nlap_torch.inference.detect import check_arguments, choose_null, judge
from nlap_torch.inference.findings import Block, Findings, mean_entry
from nlap_torch.inference.heaviest import Found
from nlap_torch.inference.request import Request, prepare, require_count
from nlap_torch.inference.search import Progress
from nlap_torch.inference.weights import Weights, pairs
from nlap_torch.sigma.storage import SigmaSource

LEVEL = 0.05
# A table can give blocks without end, since each leaves its rows and columns behind.
_MOST_OF_A_TABLE = 100


def find(
    data: Any,
    k: int | tuple[int, int] | None = None,
    *,
    sigma: SigmaSource = "paper_tanh",
    blocks: int | str = 1,
    bare: bool = False,
    null: str = "auto",
    simulations: int | None = None,
    prior: Any = None,
    seed: int = 0,
    progress: Progress = lambda task, done, total: None,
    rank: str | None = None,
    **reading: Any,
) -> Findings:
    """The best blocks, each with a p-value, and a p-value for there being any.

    `data` is an array, a tensor, a SciPy sparse matrix, a NetworkX graph, a DataFrame or a path.
    `k` is a number of vertices, or (rows, columns); without it the size is chosen. `rank` is
    "density", the default with `k`, or "surprise": dense beyond what the degrees explain. `blocks`
    is a number, or "all" for every significant one. `bare` is the paper's algorithm alone: the
    top k entries of the eigenvector. `prior` weights the vertices that are thought likely. The
    other flags of `nlap find` are keywords too, such as `weighted=True` or `transform="none"`.

    >>> import networkx as nx
    >>> found = find(nx.karate_club_graph(), k=5, simulations=0)
    >>> found.internal_edges, found.density
    (10, 1.0)
    """
    check_arguments(null, simulations, seed)
    if blocks != "all":
        require_count("blocks, unless it is 'all',", blocks, 1)
    if bare and rank == "surprise":
        raise NlapError("--bare is the eigenvector alone, and ranks nothing. Leave out --rank.")
    steered = k is not None or bare or prior is not None
    rank = rank or ("density" if steered else "surprise")
    require_choice("rank", rank, ("surprise", "density"))
    progress("Reading", 0, 1)
    request = prepare(data, k, sigma, prior, reading, bare)
    null, finder = choose_null(request, null), Finder(request, generator((seed, 0)), progress)
    by_degrees = rank == "surprise" and request.values.is_sparse
    most = math.inf if blocks == "all" else int(blocks)
    stream = finder.surprising(most) if by_degrees else finder.heaviest(bare)
    if blocks != "all":
        found = list(islice(stream, int(blocks)))
        finder.notes += [f"nothing is left to search after block {len(found)}"] * (
            len(found) < most
        )
    elif request.given.correlation and not request.samples:
        raise NlapError("--blocks all needs p-values, and correlations need --samples N for those.")
    else:
        limit = _MOST_OF_A_TABLE if request.values.is_table else None
        significant = takewhile(
            lambda one: bounds.p_value(one.surprise or 0) <= LEVEL, islice(stream, limit)
        )
        found = sorted(significant, key=lambda one: -(one.surprise or 0))
        finder.notes += [f"the search stopped at {limit} blocks"] * (len(found) == limit)
    detection = judge(finder, null, simulations, seed, hasty=by_degrees)
    rule = "given" if k else size.SURPRISE_RULE if by_degrees else size.RULE
    scores = partial(finder.eigenvector, found[0] if found else None)
    described, notes = [_describe(request, one) for one in found], request.notes + finder.notes
    return Findings(
        described,
        detection,
        rule,
        scores,
        request.given,
        notes,
        rank,
        _assumption(request),
        _background(request),
    )


def _background(request: Request) -> float:
    return mean_entry(Weights(request.given.matrix, request.values.split))


def _assumption(request: Request) -> str:
    if request.values.is_sparse:
        weights = ", and weights shuffled" * request.degrees.weighted
        return f"edges placed at random given the degrees{weights}"
    if request.given.correlation:
        return "independent samples of independent variables, Gaussian or made so by rank"
    return "the entries in random order" + ", once normalised" * bool(request.normaliser.offsets)


def _describe(request: Request, found: Found) -> Block:
    """In the user's own labels and units."""
    network = request.given
    weights = Weights(network.matrix, network.split)
    # One k on a two-mode graph counts every pair of its vertices.
    counted = request.values

    def measure(block: np.ndarray) -> dict[str, Any]:
        part = weights.among(np.sort(block))
        if not weights.is_sparse:
            return {"density": mean_entry(part)}
        density = part.total() / max(pairs(counted.size_of(block)), 1)
        return {"internal_edges": part.matrix.nnz // 2, "density": density}

    reports: list[dict[str, Any]] = []
    for stage in found.stages:
        report = {"name": stage.name} | measure(stage.start)
        if stage.after_power is not None and stage.after_tabu is not None:
            report |= {
                "after_power": measure(stage.after_power),
                "after_tabu": measure(stage.after_tabu),
            }
        reports.append(report | {"vertices": network.labels[stage.start].tolist()})
    members = np.sort(found.members)
    inside = (counted if counted.is_table else weights).among(members)
    members = members[
        np.argsort(-found.sign * inside.links(np.arange(len(members))), kind="stable")
    ]
    last = reports[-1]
    last["vertices"], facts = network.labels[members].tolist(), dict[str, Any]()
    if network.sides:
        sides = zip(
            ("row_labels", "column_labels"), network.sides, weights.apart(members), strict=True
        )
        facts |= {name: labels[places].tolist() for name, labels, places in sides}
    if weights.is_sparse:
        facts["expected_edges"] = expected = request.degrees.expected_edges(members)
        facts["expected_density"] = (
            expected * request.mean_weight / max(pairs(counted.size_of(members)), 1)
        )
    else:
        facts |= {
            "expected_density": request.mean_weight,
            "direction": "high" if found.sign > 0 else "low",
        }
    p_value = None if found.surprise is None else bounds.p_value(found.surprise)
    edges = last.get("internal_edges")
    return Block(
        last["vertices"], edges, last["density"], reports, members.tolist(), p_value, **facts
    )
