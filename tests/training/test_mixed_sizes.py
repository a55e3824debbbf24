"""Matrices of differing sizes, dense or sparse, against each one alone in dense float64."""

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from on_device import QUIET, trainer_on_the_device
from own_data import labelled, sparse_graph, trainer
from quick_cases import quick_first
from scipy import sparse

import nlap_torch as nl
from nlap_torch.data.collate import collate
from nlap_torch.data.sources import Placement, Split
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.training.scores import ScoreColumns, record

MODELS = {
    "plain": lambda sigma: {"sigma": sigma},
    "compressed": lambda sigma: {"sigma": sigma, "compress": True},
    "layers": lambda sigma: {"sigma": nl.deepen(sigma, 2, 1.0)},
    "transform": lambda sigma: {"sigma": sigma, "transform": "learned"},
    "recovery": lambda sigma: {"sigma": sigma, "objective": "recovery"},
}


def loss_and_gradient(learner, batches):
    rows = [record(learner.model, learner.objective, collate(batch)) for batch in batches]
    losses = ScoreColumns(*torch.cat(rows).T).loss
    weights = [weight for weight in learner.parameters() if weight.requires_grad]
    return losses, torch.autograd.grad(losses.sum(), weights)


@pytest.mark.parametrize("two_mode", quick_first([False, True]))
@pytest.mark.parametrize("model", quick_first(MODELS, quick=2))
@given(sizes=st.lists(st.sampled_from([4, 5, 7, 20]), min_size=2, max_size=4), offset=st.booleans())
def test_a_mixed_batch_is_its_matrices_one_by_one(model, two_mode, sizes, offset):
    shapes = [(size, 6 + size % 5 * 2) for size in sizes] if two_mode else sizes
    ensemble = nl.Bicluster() if two_mode else nl.PlantedSubmatrix()
    samples = [
        ensemble.sample(shape, 1, seed=seed, dtype=torch.float64)
        for seed, shape in enumerate(shapes)
    ]
    matrices = [sample.matrix[0] for sample in samples]
    if offset and not two_mode:  # The padding must not stand out above a negative λ₁.
        matrices = [matrix - 9 * torch.eye(len(matrix)) for matrix in matrices]
    signals = [sample.signal[0] for sample in samples]
    labels = torch.arange(len(sizes)) % 2

    ours = nl.SigmaLearner(**MODELS[model](nl.Tanh()))
    exact = nl.SigmaLearner(**MODELS[model](nl.Tanh()), solver="eigvalsh")
    alone = [
        (matrix[None], label[None], signal[None])
        for matrix, label, signal in zip(matrices, labels, signals, strict=True)
    ]
    together = loss_and_gradient(ours, [(matrices, labels, signals)])
    torch.testing.assert_close(together, loss_and_gradient(exact, alone), atol=1e-6, rtol=1e-6)


@pytest.fixture
def nothing_is_written_out(monkeypatch):
    def refuse(*_):
        raise AssertionError("A sparse matrix was made dense.")

    monkeypatch.setattr(Sparse, "dense", refuse)
    monkeypatch.setattr(sparse.csr_array, "toarray", refuse)


def weighted_graphs(two_mode):
    graphs = []
    for seed in range(12):  # Smaller ones would be written out.
        graph = sparse_graph(520 + seed % 3, 6, 14 * (seed % 2), seed)
        graph = graph + sparse_graph(graph.shape[0], 2, 0, seed + 100)
        graphs.append((graph[:, :510] if two_mode else graph, seed % 2))
    return graphs


@pytest.mark.parametrize("two_mode", quick_first([False, True]))
@pytest.mark.parametrize("model", quick_first(["plain", "layers", "transform"]))
def test_sparse_matrices_train_as_their_dense_forms(model, two_mode, request):
    def trained_on(items):
        learner = nl.SigmaLearner(**MODELS[model](nl.Tanh()))
        fitting = trainer(max_epochs=1, precision="64-true")
        data = nl.MatrixData(items, batch_size=5, split=(0.7, 0.1, 0.2))
        fitting.fit(learner, data)
        return torch.cat(fitting.predict(learner, data))

    graphs = weighted_graphs(two_mode)
    dense = trained_on([(graph.toarray(), label) for graph, label in graphs])
    request.getfixturevalue("nothing_is_written_out")
    torch.testing.assert_close(trained_on(graphs), dense, atol=1e-6, rtol=0)


def test_a_large_sparse_graph_is_trained_on_and_scored(nothing_is_written_out, tmp_path):
    graphs = [(sparse_graph(2000 + seed, 8, 20 * (seed % 2), seed), seed % 2) for seed in range(20)]
    data = {"batch_size": 2, "split": [0.35, 0.1, 0.55]}  # Eleven of twenty hold both classes.
    settings = {"trainer": {"max_epochs": 2, "logger": False}, "data": data}
    assert nl.train(tmp_path, graphs, progress=False, **settings)["test_auc"] == 1
    learner = nl.SigmaLearner.load_from_checkpoint(tmp_path / "checkpoints/last.ckpt")
    logits = []
    for clique in (0, 20):
        graph = sparse_graph(2010, 8, clique, seed=99).tocoo()
        places = np.array(graph.coords)
        logits.append(
            learner(torch.sparse_coo_tensor(places, graph.data, graph.shape, check_invariants=True))
        )
    assert logits[1] > logits[0] + 1


def test_every_kind_of_item_gives_the_same_logit():
    graph = nx.gnp_random_graph(12, 0.5, seed=0)
    dense = nx.to_numpy_array(graph)
    tensor = torch.from_numpy(dense)
    kinds = [dense, dense > 0, tensor, tensor.to_sparse(), sparse.coo_matrix(dense), graph]
    data = nl.MatrixData([*kinds, (dense,), {"matrix": dense}])
    (logits,) = trainer().predict(nl.SigmaLearner(nl.Tanh()), data)
    torch.testing.assert_close(logits, logits[:1].expand(8))


# Lightning looks at the empty validation set before the training set is refused.
@pytest.mark.filterwarnings("ignore:Total length of `Loader`")
def test_prediction_covers_a_labelled_set_in_its_order():
    items = labelled([9, 12, 10, 9, 14, 12, 9], centre=0, deviation=0.3)
    learner = nl.SigmaLearner(nl.Tanh())
    data = nl.MatrixData(items, batch_size=4, split=(0, 0, 1))
    one_by_one = torch.stack([learner(torch.from_numpy(matrix).float()) for matrix, *_ in items])
    torch.testing.assert_close(torch.cat(trainer().predict(learner, data)), one_by_one)
    with pytest.raises(nl.NlapError, match="nothing for training"):
        trainer(max_epochs=1).fit(learner, data)


def test_ranks_share_each_epoch_without_overlap():
    data = nl.MatrixData(labelled(range(10, 52)), batch_size=4)
    sizes = []
    for rank in (0, 1):
        source = data.open(Placement(torch.device("cpu"), rank=rank, world_size=2))
        sizes.append([len(one) for matrices, *_ in source.batches(Split.TRAIN) for one in matrices])
    assert len(sizes[0]) == len(sizes[1]) == 16
    assert len({*sizes[0], *sizes[1]}) == 32


@pytest.mark.parametrize("solver", quick_first(["auto", "lanczos"]))
def test_mixed_sizes_train_on_a_device(solver, stand_in):
    items = [item[:2] for item in labelled([9, 10, 11, 12] * 5)]
    items[3] = (sparse_graph(520, 6, 14, seed=0), 1)

    def losses(fitting):
        learner = nl.SigmaLearner(nl.Tanh(), solver=solver)
        fitting.fit(learner, nl.MatrixData(items))
        return fitting.callback_metrics["val/loss"].item()

    on_device = losses(trainer_on_the_device(max_epochs=2, **QUIET))
    assert on_device == pytest.approx(losses(trainer(max_epochs=2)), abs=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda matrix: (np.triu(matrix), 0), "Matrix 7 of the data: .* not symmetric"),
        (lambda matrix: (matrix * np.nan, 0), "Matrix 7 of the data: .* NaN"),
        (lambda matrix: (matrix, 2), r"3 values: 0 \(10\), 1 \(9\), 2 \(1\).* data.positive"),
        (lambda matrix: (matrix,), "Matrix 7 of the data has no label"),
        (lambda matrix: (matrix[0], 0), r"Matrix 7 of the data: .* shape \(10,\)"),
    ],
)
def test_a_bad_item_is_named(spoil, message, tmp_path):
    items = [item[:2] for item in labelled([9, 10] * 10)]
    items[7] = spoil(items[7][0])
    with pytest.raises(nl.NlapError, match=message):
        nl.train(tmp_path, items, trainer={"max_epochs": 1, "logger": False}, progress=False)


def test_mixed_sizes_are_not_compiled(tmp_path):
    with pytest.raises(nl.NlapError, match="compile=false"):
        nl.train(tmp_path, labelled([9, 10] * 10), model={"compile": True})


def test_a_learner_takes_every_kind_that_it_trains_on():
    graph = nx.gnp_random_graph(12, 0.5, seed=0)
    nx.set_edge_attributes(graph, {edge: 1 + sum(edge) % 3 for edge in graph.edges}, "weight")
    dense = nx.to_numpy_array(graph)
    learner = nl.SigmaLearner(nl.Tanh())
    expected = learner(torch.from_numpy(dense)).item()
    kinds = [dense, torch.from_numpy(dense).int(), sparse.csr_array(dense), graph]
    assert [learner(kind).item() for kind in kinds] == pytest.approx([expected] * 4, rel=1e-5)
    assert learner([dense, graph]).tolist() == pytest.approx([expected] * 2, rel=1e-5)
