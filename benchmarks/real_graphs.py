"""`experiment=graphs` beside a GIN and a Weisfeiler-Lehman kernel, in held-out AUC and in time.

    python -m benchmarks.real_graphs [communities] [TUDATASET ...] [clique=GRAPH ...]

All three get the same five folds. Each has two settings, and the one with the best mean AUC on
the validation splits is reported. Fits run side by side, each on one thread.
"""

import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import torch
from scipy import sparse
from sklearn.feature_extraction import DictVectorizer
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import normalize
from sklearn.svm import SVC
from torch.nn.functional import binary_cross_entropy_with_logits, one_hot
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GIN, MLP, global_add_pool

import nlap_torch as nl
from benchmarks.graphs import read_graph
from nlap_torch.data.sources import Split

FOLDS = 5
# A clique in a graph: subgraphs on random vertices that are not too poorly linked.
SUBGRAPHS = 800
SUBGRAPH_VERTICES = 150
LEAST_DEGREE = 5
CLIQUE = 10
COMMUNITY_GRAPHS = 1000
# The GIN follows Xu, Hu, Leskovec and Jegelka (2019): one-hot degrees, batch norm and sum pooling.
GIN_EPOCHS = 40
GIN_RATE = 0.01
GIN_BATCH = 32
LARGEST_ONE_HOT = 64
SVM_COSTS = (0.01, 0.1, 1, 10, 100)


class Graph(NamedTuple):
    matrix: sparse.csr_array
    label: int
    kinds: np.ndarray | None = None


class Fit(NamedTuple):
    validation_auc: float
    test_auc: float
    seconds: float


def cliques_in(path: Path) -> list[Graph]:
    whole = sparse.csr_array(read_graph(path).rectangle)
    eligible = np.flatnonzero(whole.sum(1) >= LEAST_DEGREE)
    rng = np.random.default_rng(0)
    graphs = []
    for index in range(SUBGRAPHS):
        vertices = rng.choice(eligible, SUBGRAPH_VERTICES, replace=False)
        matrix = whole[vertices][:, vertices].toarray()
        if index % 2:
            members = rng.choice(SUBGRAPH_VERTICES, CLIQUE, replace=False)
            matrix[np.ix_(members, members)] = 1 - np.eye(CLIQUE)
        graphs.append(Graph(sparse.csr_array(matrix), index % 2))
    return graphs


@cache
def graphs_of(task: str) -> list[Graph]:
    if task.startswith("clique="):
        return cliques_in(Path(task.removeprefix("clique=")))
    if task == "communities":
        labels = np.arange(COMMUNITY_GRAPHS) % 2
        edges = nl.Communities(degree=4).sample(200, 1.3 * labels).matrix.numpy() > 0
        return list(map(Graph, map(sparse.csr_array, edges), labels.tolist()))
    source = nl.MatrixData(task).source
    items = (source.items.as_given(index)[0] for index in range(source.samples))
    pairs = zip(items, source.labels.tolist(), strict=True)
    return [Graph(sparse.csr_array(item.matrix), label, item.features) for item, label in pairs]


def as_items(graphs: Sequence[Graph]) -> list[dict[str, object]]:
    return [
        {"matrix": matrix, "label": label, "features": kinds} for matrix, label, kinds in graphs
    ]


def splits_of(graphs: Sequence[Graph], fold: int) -> list[np.ndarray]:
    """Those that a run makes: training, validation and test."""
    data = nl.MatrixData(as_items(graphs), split=None, folds=FOLDS, fold=fold)
    return [data.source.indices[split] for split in Split]


def by_ours(graphs: Sequence[Graph], fold: int, **settings: object) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        data = {"folds": FOLDS, "fold": fold}
        result = nl.train(
            folder, as_items(graphs), experiment="graphs", data=data, progress=False, **settings
        )
    return result["val_auc"], result["test_auc"]


def as_geometric(graph: Graph) -> Data:
    degrees = torch.from_numpy(np.diff(graph.matrix.indptr)).long()
    inputs = [one_hot(degrees.clamp_max(LARGEST_ONE_HOT), LARGEST_ONE_HOT + 1).float()]
    if graph.kinds is not None:
        inputs.append(torch.from_numpy(graph.kinds).float())
    ends = torch.from_numpy(np.array(graph.matrix.nonzero())).long()
    return Data(torch.cat(inputs, 1), ends, y=torch.tensor([float(graph.label)]))


def by_gin(graphs: Sequence[Graph], fold: int, layers: int, width: int) -> tuple[float, float]:
    """It keeps the epoch with the best validation AUC."""
    torch.manual_seed(fold)
    training, *held_out = (
        [as_geometric(graphs[i]) for i in one] for one in splits_of(graphs, fold)
    )
    body = GIN(training[0].num_features, width, layers, norm="batch_norm", jk="cat")
    head = MLP([width, width, 1], dropout=0.5)
    model = torch.nn.ModuleList([body, head])
    optimizer = torch.optim.Adam(model.parameters(), GIN_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, GIN_EPOCHS)

    def logits(batch: Data) -> torch.Tensor:
        return head(global_add_pool(body(batch.x, batch.edge_index), batch.batch))[:, 0]

    whole_splits = [next(iter(DataLoader(split, len(split)))) for split in held_out]
    areas = []
    for _ in range(GIN_EPOCHS):
        model.train()
        for batch in DataLoader(training, GIN_BATCH, shuffle=True, drop_last=True):
            optimizer.zero_grad()
            binary_cross_entropy_with_logits(logits(batch), batch.y).backward()
            optimizer.step()
        schedule.step()
        model.eval()
        with torch.no_grad():
            areas.append([roc_auc_score(split.y, logits(split)) for split in whole_splits])
    validation, test = max(areas, key=lambda of_epoch: of_epoch[0])
    return validation, test


def subtree_counts(graph: Graph, rounds: int) -> Counter[str]:
    """A vertex starts with its kind, or else with its degree."""
    start = np.diff(graph.matrix.indptr) if graph.kinds is None else graph.kinds.argmax(1)
    network = nx.from_scipy_sparse_array(graph.matrix)
    nx.set_node_attributes(network, dict(enumerate(map(str, start))), "start")
    hashes = nx.weisfeiler_lehman_subgraph_hashes(
        network, node_attr="start", iterations=rounds, include_initial_labels=True
    )
    return Counter(one for of_vertex in hashes.values() for one in of_vertex)


def by_kernel(graphs: Sequence[Graph], fold: int, rounds: int) -> tuple[float, float]:
    """An SVM, with the cost and the normalisation that have the best validation AUC."""
    training, *held_out = splits_of(graphs, fold)
    labels = np.array([graph.label for graph in graphs])
    counts = DictVectorizer().fit_transform([subtree_counts(graph, rounds) for graph in graphs])
    areas = []
    for vectors in (counts, normalize(counts)):
        kernel = (vectors @ vectors[training].T).toarray()
        kernel /= kernel[training].diagonal().mean()
        for cost in SVM_COSTS:
            svm = SVC(C=cost, kernel="precomputed").fit(kernel[training], labels[training])
            scores = svm.decision_function(kernel)
            areas.append([roc_auc_score(labels[split], scores[split]) for split in held_out])
    validation, test = max(areas, key=lambda of_cost: of_cost[0])
    return validation, test


METHODS = {
    "ours": {
        "the recipe": by_ours,
        "1 layer": partial(by_ours, field={"layers": 1}),
    },
    "GIN": {
        f"{layers} layers of {width}": partial(by_gin, layers=layers, width=width)
        for layers, width in [(2, 64), (5, 32)]
    },
    "WL kernel": {f"{rounds} rounds": partial(by_kernel, rounds=rounds) for rounds in (1, 3)},
}


def fit(task: str, method: str, setting: str, fold: int) -> Fit:
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "The hashes produced")
    graphs = graphs_of(task)
    started = time.perf_counter()
    validation, test = METHODS[method][setting](graphs, fold)
    return Fit(validation, test, time.perf_counter() - started)


def main(tasks: Sequence[str]) -> None:
    with multiprocessing.get_context("spawn").Pool(os.cpu_count()) as pool:
        for task in tasks:
            print(f"\n{task}")
            for method, settings in METHODS.items():
                jobs = product([task], [method], settings, range(FOLDS))
                fits = np.reshape(pool.starmap(fit, jobs, chunksize=1), (len(settings), FOLDS, -1))
                chosen = fits[..., 0].mean(1).argmax()
                for place, setting in enumerate(settings):
                    validation, test, seconds = fits[place].T
                    print(
                        f"  {'*' if place == chosen else ' '} {method:<10}{setting:<16}"
                        f"validation {validation.mean():.3f}, test {test.mean():.3f} "
                        f"± {test.std(ddof=1) / FOLDS**0.5:.3f}, {np.median(seconds):.1f} s",
                        flush=True,
                    )


if __name__ == "__main__":
    main(sys.argv[1:] or ["communities"])
