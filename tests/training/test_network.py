"""A network field and several eigenvalues, against a few lines of plain torch for each matrix."""

import json
import math

import lightning as L
import numpy as np
import pytest
import torch
from graph_sets import marked_edges, network_learner, rings_or_triangles, stirred
from hypothesis import given, settings
from hypothesis import strategies as st
from own_data import sparse_graph, trainer
from random_matrices import GRAPHS_WITH_TIES, every_solver, exact_top, goe, normal
from torch.autograd import gradcheck, gradgradcheck
from torch.nn.functional import silu
from torch.utils.data import DataLoader

import nlap_torch as nl
from nlap_torch.metrics import auc
from nlap_torch.sigma.serialization import describe
from nlap_torch.spectral.operators.scaled import scaled
from nlap_torch.spectral.operators.sparse import Sparse


def plain_laplacian(learner, Y, features=None):
    field = learner.sigma.field
    degrees = Y.sum(1)
    size = math.log(min(max(len(Y), 4), 9) / 6)  # Its sizes are from 4 to 9.
    inputs = torch.stack([degrees.asinh(), degrees * 0 + size, degrees * 0], 1)
    if features is not None:
        inputs = torch.cat([inputs, features], 1)
    state = silu(inputs @ field.input_weights.T + field.input_biases)
    for weights, biases in zip(field.layer_weights, field.layer_biases, strict=True):
        state = state + silu(torch.cat([state, (Y @ state).asinh()], 1) @ weights.T + biases)
    u, w = (state @ field.output_weights.T).T
    x = u + field.field_bias
    common = (8 * field.density_weight * degrees.mean().asinh()).tanh() / 2
    S = torch.diag((2 * ((w - w.mean()) / 2).tanh() + common).exp())
    return S @ Y @ S + torch.diag(learner.sigma.rows(3 * (x / 10).tanh()))


def plain_logit(learner, Y, features=None):
    *slopes, bias = learner.model.readout.weights
    values = torch.linalg.eigvalsh(plain_laplacian(learner, Y, features)).flip(0)
    return bias + sum(slope * values[min(k, len(Y) - 1)] for k, slope in enumerate(slopes))


def with_gradients(logits, learner):
    weights = [weight for weight in learner.parameters() if weight.requires_grad]
    return logits, torch.autograd.grad(logits.sin().sum(), weights)


@every_solver
@settings(max_examples=10)
@given(
    sizes=st.lists(st.integers(1, 14), min_size=1, max_size=6),
    count=st.integers(1, 5),
    layers=st.integers(0, 2),
    width=st.sampled_from([0, 2]),
)
def test_a_batch_of_any_sizes_is_each_matrix_alone(solver, sizes, count, layers, width):
    learner = network_learner(width, layers, eigenvalues=count, solver=solver, readout="linear")
    matrices = [goe(n, seed=seed) for seed, n in enumerate(sizes)]
    features = [normal(n, width, seed=n) if width else None for n in sizes]
    ours = learner(matrices, features if width else None)
    plain = torch.stack(
        [plain_logit(learner, *item) for item in zip(matrices, features, strict=True)]
    )
    torch.testing.assert_close(with_gradients(ours, learner), with_gradients(plain, learner))


@every_solver
def test_padding_is_never_among_the_top_of_graphs_with_ties(solver):
    learner = network_learner(eigenvalues=9, solver=solver, readout="linear")
    graphs = [*GRAPHS_WITH_TIES.values(), 5 * GRAPHS_WITH_TIES["complete"][:7, :7]]
    plain = torch.stack([plain_logit(learner, graph) for graph in graphs])
    torch.testing.assert_close(learner(graphs), plain)


@pytest.mark.parametrize("sides", [(9,), (7, 5)])
@pytest.mark.parametrize("compress", [False, True])
def test_sparse_is_dense(sides, compress):
    learner = network_learner(eigenvalues=3, readout="linear", compress=compress)
    matrix = goe(*sides) if len(sides) == 1 else normal(*sides)
    matrix = matrix * (matrix.abs() > 0.2)
    torch.testing.assert_close(
        with_gradients(learner(matrix.to_sparse()), learner),
        with_gradients(learner(matrix), learner),
    )


def test_the_order_of_the_rows_does_not_matter():
    learner = network_learner(2, eigenvalues=3, readout="linear")
    order = torch.randperm(10, generator=torch.Generator().manual_seed(0))
    matrix = goe(10)
    features = normal(10, 2)
    shuffled = learner(matrix[order][:, order], features[order])
    torch.testing.assert_close(shuffled, learner(matrix, features))


def test_the_public_laplacian_of_a_saved_model_has_the_scale():
    learner = nl.SigmaLearner(nl.Tanh(), field=stirred(nl.NetworkField(features=0)))
    saved = nl.load_sigma(describe(learner.sigma))
    pairs = nl.top_eigenpairs(*nl.sigma_laplacian(goe(2, 9), saved), count=3)
    plain = torch.stack([plain_laplacian(learner, matrix) for matrix in goe(2, 9)])
    torch.testing.assert_close(pairs.values, torch.linalg.eigvalsh(plain).flip(1)[:, :3])


def test_a_large_sparse_graph_is_never_written_out(monkeypatch):
    graphs = [(sparse_graph(1100, 4, 12 * (seed % 2) + 1, seed), seed % 2) for seed in range(12)]
    learner = nl.SigmaLearner(nl.Tanh(), field=stirred(nl.NetworkField(1, 4)), eigenvalues=2)
    with monkeypatch.context() as patch:
        patch.setattr(Sparse, "dense", None)
        data = nl.MatrixData(graphs, split=(1, 0, 0))
        trainer(max_epochs=1, limit_val_batches=0).fit(learner, data)
        as_sparse = learner([graph for graph, _ in graphs[:2]])
    as_dense = learner([graph.toarray() for graph, _ in graphs[:2]])
    torch.testing.assert_close(as_sparse, as_dense)


class Normalising(nl.Field):
    """A user's own field with a scale: D^(−power)·A·D^(−power)."""

    def __init__(self):
        super().__init__()
        self.power = torch.nn.Parameter(torch.tensor(0.5, dtype=torch.float64))

    def forward(self, product, degrees, features):
        return degrees, degrees**-self.power


@pytest.mark.parametrize("form", [torch.Tensor.clone, torch.Tensor.to_sparse])
def test_an_own_scale_gives_the_normalised_laplacian(form):
    model = nl.SigmaLearner(nl.Zero(), field=Normalising()).sigma
    star = form(GRAPHS_WITH_TIES["star"])
    values = nl.top_eigenpairs(*nl.sigma_laplacian(star, model), count=2).values
    torch.testing.assert_close(values, torch.tensor([1.0, 0]).double())


@every_solver
def test_derivatives_in_the_scale_of_a_centred_sparse_matrix(solver):
    pattern = Sparse.from_torch((goe(6) * (goe(6).abs() > 0.2)).to_sparse())

    def outputs(scale, constant):
        pairs = nl.top_eigenpairs(scaled(pattern.plus(constant), scale), None, solver, count=2)
        return pairs.values, pairs.vectors

    inputs = (normal(1, 6).exp().requires_grad_(), torch.tensor(-0.2).double().requires_grad_())
    assert gradcheck(outputs, inputs, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(outputs, inputs, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.parametrize(
    ("scale", "message"),
    [(lambda x: x[:, :2], "a tuple of two"), (lambda x: x * math.nan, "not finite")],
)
def test_a_bad_scale_is_refused(scale, message):
    class Bad(nl.Field):
        def forward(self, product, degrees, features):
            return degrees, scale(degrees)

    with pytest.raises(nl.NlapError, match=message):
        nl.SigmaLearner(field=Bad())(goe(2, 5))


@pytest.mark.parametrize("count", [1, 3])
def test_the_papers_model_with_several_eigenvalues(count):
    learner = nl.SigmaLearner(nl.Tanh(), readout="linear", clip=False, eigenvalues=count).double()
    matrices = goe(3, 8)
    laplacians = matrices + torch.diag_embed(matrices.sum(-1).tanh())
    weights = learner.model.readout.weights
    values = torch.linalg.eigvalsh(laplacians).flip(1)[:, :count]
    torch.testing.assert_close(learner(matrices), values @ weights[:-1] + weights[-1])


def test_an_own_objective_gets_all_the_pairs():
    seen = []

    def objective(pairs, logit, batch):
        seen.append(pairs)
        return logit + pairs.values.sum(1)

    learner = nl.SigmaLearner(nl.Zero(), objective=objective, eigenvalues=3)
    learner.training_step((goe(2, 8), torch.tensor([0, 1])), 0)
    assert seen[0].vectors.shape == (2, 8, 3)
    torch.testing.assert_close(seen[0].values[:, 0], exact_top(goe(2, 8)))


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
def test_an_own_objective_gets_no_fitted_readout():
    learner = nl.SigmaLearner(
        nl.Tanh(), eigenvalues=3, objective=lambda pairs, *_: pairs.values[:, 0]
    )
    trainer(max_steps=1, limit_val_batches=0).fit(learner, nl.MatrixData(n=9, samples=40))
    assert learner.model.readout.weights.tolist() == [1, 0, 0, 0]


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
def test_its_range_of_sizes_does_not_depend_on_the_loaders_order():
    items = [(goe(n, seed=seed).float(), seed % 2) for seed, n in enumerate([9] * 20 + [5, 14])]
    learner = nl.SigmaLearner(field=nl.NetworkField(0, 2))
    trainer(max_steps=1).fit(learner, DataLoader(items))
    assert learner.sigma.field.log_sizes.exp().tolist() == pytest.approx([5, 14])


def held_out_auc(learner, items):
    matrices = [item["matrix"] for item in items]
    logits = learner(matrices, [item["features"] for item in items]).detach().numpy()
    return auc(logits[::2], logits[1::2]).area


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
@pytest.mark.parametrize("loader", ["MatrixData", "DataLoader"])
def test_it_takes_the_features_that_it_meets_and_learns_from_them(loader, tmp_path):
    def new_learner():
        return nl.SigmaLearner(nl.Tanh(), field=nl.NetworkField(layers=1, width=8), eigenvalues=2)

    items = marked_edges(160)
    data = nl.MatrixData(items, batch_size=16) if loader == "MatrixData" else DataLoader(items, 16)
    learner = new_learner()
    fitting = trainer(max_epochs=6)
    fitting.fit(learner, data)
    new = marked_edges(60, seed=1)
    assert held_out_auc(learner, new) > 0.9

    fitting.save_checkpoint(tmp_path / "last.ckpt")
    loaded = nl.SigmaLearner.load_from_checkpoint(tmp_path / "last.ckpt")
    resumed = new_learner()
    trainer(max_epochs=6).fit(resumed, data, ckpt_path=tmp_path / "last.ckpt", weights_only=True)
    matrix, _, features = new[0].values()
    for other in (loaded, resumed):
        torch.testing.assert_close(other(matrix, features), learner(matrix, features))
    with pytest.raises(nl.NlapError, match="needs 2 features"):
        loaded(matrix)


def test_features_are_refused_once_it_has_had_none():
    learner = nl.SigmaLearner(field=nl.NetworkField())
    learner(goe(2, 5))
    with pytest.raises(nl.NlapError, match="no row features"):
        learner(goe(2, 5), normal(2, 5, 3))


def test_its_training_batches_mix_sizes_and_hold_each_matrix_once():
    sizes = []

    class Watch(L.Callback):
        def on_train_batch_start(self, trainer, learner, batch, index):
            sizes.append([len(matrix) for matrix in batch.matrix])

    items = rings_or_triangles(96)
    data = nl.MatrixData(items, split=(1, 0, 0), batch_size=32)
    learner = nl.SigmaLearner(field=nl.NetworkField(0, 2))
    trainer(max_epochs=1, limit_val_batches=0, callbacks=[Watch()]).fit(learner, data)
    assert sorted(np.concatenate(sizes)) == sorted(len(matrix) for matrix, _ in items)
    assert np.mean([np.ptp(of_batch) for of_batch in sizes]) > 9


@pytest.mark.parametrize(("layers", "features"), [(0, 0), (2, ["age", "size"])])
def test_a_file_holds_it_exactly(layers, features, tmp_path):
    model = network_learner(features, layers).sigma
    nl.save_sigma(model, tmp_path / "sigma.json")
    assert json.loads((tmp_path / "sigma.json").read_text())["format"] == 4
    torch.testing.assert_close(
        nl.load_sigma(tmp_path).state_dict(), model.state_dict(), rtol=0, atol=0
    )
    assert nl.load_sigma(tmp_path).feature_names == (tuple(features) if features else None)


@pytest.mark.parametrize(
    "damage",
    [{"width": 10**9}, {"layers": 1}, {"field_bias": [0, 0]}, {"names": ["a"]}, {"layers": "2"}],
    ids=str,
)
def test_a_damaged_file_is_refused(damage):
    document = describe(network_learner().sigma)
    document["parameters"] |= damage
    with pytest.raises(nl.NlapError, match="The σ document"):
        nl.load_sigma(document)


CANNOT_TAKE_IT = {
    "beta_star": nl.beta_star,
    "on an ensemble": lambda model: nl.beta_star(model, nl.PlantedSubmatrix()),
    "bulk_edge": nl.bulk_edge,
    "predict": lambda model: nl.predict(model, 1.0),
    "density": lambda model: nl.density(model, np.zeros(3)),
    "dense_beta_star": lambda model: nl.dense_beta_star(model, "half_normal"),
    "null_eigenvalue": nl.null_eigenvalue,
    "threshold_curve": lambda model: nl.threshold_curve(model, [1.0]),
    "monotonize": nl.monotonize,
    "deepen": lambda model: nl.deepen(model, 2, 1.0),
    "as a function": lambda model: model(torch.zeros(3)),
    "sigma_diagonal": lambda model: nl.sigma_diagonal(goe(5), model),
    "a sparse batch": lambda model: nl.sigma_laplacian(goe(2, 5).to_sparse(), model),
    "a prior": lambda model: nl.sigma_laplacian(goe(5), model, torch.ones(5)),
    "find": lambda model: nl.find(goe(30).numpy(), sigma=model),
    "detect": lambda model: nl.detect(goe(30).numpy(), sigma=model),
    "running_max": lambda model: nl.SigmaLearner(model, monotonize="running_max"),
    "isotonic": lambda model: nl.SigmaLearner(model, monotonize="isotonic"),
}


@pytest.mark.parametrize("use", CANNOT_TAKE_IT)
def test_what_cannot_take_it_refuses_it_by_name(use):
    with pytest.raises(nl.NlapError, match="NetworkField"):
        CANNOT_TAKE_IT[use](network_learner().sigma)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nl.NetworkField(-1),
        lambda: nl.NetworkField(1.5),
        lambda: nl.NetworkField(seed=-1),
        lambda: nl.NetworkField(width=0),
        lambda: nl.NetworkField(features=["a", "a"]),
        lambda: nl.SigmaLearner(eigenvalues=0),
        lambda: nl.SigmaLearner(eigenvalues=2.5),
    ],
)
def test_impossible_arguments_are_refused(make):
    with pytest.raises(nl.NlapError):
        make()
