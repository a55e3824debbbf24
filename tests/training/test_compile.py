"""`model.compile=true`: one graph for every shipped σ, which learns what the eager step learns."""

from functools import partial

import lightning as L
import pytest
import torch
import twin
from on_device import QUIET
from torch.utils.data import DataLoader, TensorDataset

import nlap_torch as nl

pytestmark = [
    # torch's compiler uses these deprecated features itself.
    pytest.mark.filterwarnings("ignore:`torch.jit.script_method` is deprecated"),
    pytest.mark.filterwarnings("ignore:You defined a `validation_step`"),
]

SMALL = {"n": 12, "beta": 2.0, "samples": 40, "batch_size": 10}
slow = pytest.mark.slow


@pytest.fixture
def graphs(monkeypatch):
    """Each graph that is traced, forwards and backwards, and then run without generating code."""
    traced = []

    def backend(graph, inputs):
        compiled = torch._dynamo.lookup_backend("aot_eager")(graph, inputs)
        traced.append(graph)  # Only now, since torch may abandon a trace and start again.
        return compiled

    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=backend))
    return traced


def trained(make, compile, epochs=1):
    torch.manual_seed(0)
    options, data = make()
    learner = nl.SigmaLearner(**options, compile=compile)
    trainer = L.Trainer(accelerator="cpu", max_epochs=epochs, limit_val_batches=0, **QUIET)
    trainer.fit(learner, data)
    # The edge takes up a constant in σ, so Adam's steps along that one follow rounding.
    return learner(nl.MatrixData(data.origin, **SMALL).source.batch(2, 0, 0).matrix).detach()


def case(sigma, ensemble=None, **options):
    return lambda: ({"sigma": sigma(), **options}, nl.MatrixData(ensemble, **SMALL))


CASES = [
    pytest.param(case(nl.MLP), id="mlp"),
    pytest.param(case(nl.Tanh, objective="recovery", compress=True), id="tanh, recovery"),
    pytest.param(
        case(lambda: nl.Step.start(4), solver="eigvalsh"), id="step, eigvalsh", marks=slow
    ),
    pytest.param(case(lambda: nl.MLP(2), grid=0, clip=False), id="mlp, no grid", marks=slow),
    pytest.param(case(nl.Zero, readout="linear"), id="zero", marks=slow),
    pytest.param(case(nl.ZShape, solver="lanczos"), id="zshape, lanczos", marks=slow),
    pytest.param(case(lambda: nl.Spline.start(4)), id="spline", marks=slow),
    pytest.param(case(lambda: nl.Table.start(5), transform="learned"), id="table", marks=slow),
    pytest.param(case(lambda: "deep"), id="deep", marks=slow),
    pytest.param(
        case(lambda: nl.deepen(nl.Step.start(3), 2, 1.0, robust=True), transform="likelihood"),
        id="robust layers",
        marks=slow,
    ),
    pytest.param(case(lambda: (nl.MLP(), nl.Tanh()), nl.Bicluster()), id="two modes", marks=slow),
    pytest.param(
        lambda: case(nl.Tanh, field=nl.NetworkField(1, 4), eigenvalues=3)(),
        id="network",
        marks=slow,
    ),
]


@pytest.mark.parametrize("make", CASES)
def test_one_graph_learns_the_same(make, graphs):
    torch.testing.assert_close(trained(make, True), trained(make, False), atol=2e-3, rtol=0)
    assert len(graphs) == 1


@slow
@pytest.mark.parametrize("solver", ["auto", "fused"])
@pytest.mark.parametrize("objective", ["bce", "recovery"])
def test_inductor_learns_the_same(solver, objective, monkeypatch):
    twin.serve_fused(monkeypatch)
    make = case(nl.MLP, solver=solver, objective=objective)
    torch.testing.assert_close(trained(make, True), trained(make, False), atol=2e-3, rtol=0)


@slow
def test_a_lift_that_changes_each_epoch_needs_no_new_graph(graphs):
    make = case(lambda: nl.deepen(nl.Tanh(), 2, 1.0), transform="learned")
    ours = trained(make, True, epochs=10)
    torch.testing.assert_close(ours, trained(make, False, epochs=10), atol=1e-2, rtol=0)
    assert len(graphs) <= 2


@slow
def test_a_sweep_may_compile_any_number_of_runs(graphs):
    for knots in range(2, 12):
        trained(case(lambda knots=knots: nl.Step.start(knots)), True)
    assert len(graphs) == 10


@pytest.mark.parametrize("inductor", [False, pytest.param(True, marks=slow)])
def test_failures_are_counted_through_the_graph(inductor, request, monkeypatch):
    if not inductor:
        request.getfixturevalue("graphs")
    twin.serve_fused(monkeypatch)
    matrices, signals, betas = nl.PlantedSubmatrix().sample(9, [2.0] * 8)
    matrices[1] = 0
    loader = DataLoader(TensorDataset(matrices, betas > 0, signals), 4)
    learner = nl.SigmaLearner(nl.Tanh(), solver="fused", objective="recovery", compile=True)

    class Spoil(L.Callback):
        def on_train_epoch_start(self, trainer, _):
            if trainer.current_epoch == 1:
                learner.sigma.a.data.fill_(1e300)

    trainer = L.Trainer(accelerator="cpu", max_epochs=2, callbacks=[Spoil()], **QUIET)
    with (
        pytest.warns(nl.NumericalWarning, match="tied"),
        pytest.raises(nl.NlapError, match="not finite, for 8 of the matrices"),
    ):
        trainer.fit(learner, loader)


@slow
def test_a_value_that_is_not_finite_is_named_at_once_with_other_solvers():
    learner = nl.SigmaLearner(nl.Tanh(1e300), readout="linear", compile=True)
    trainer = L.Trainer(accelerator="cpu", max_epochs=1, limit_val_batches=0, **QUIET)
    with pytest.raises(nl.NlapError, match="σ gave a value that is not finite"):
        trainer.fit(learner, nl.MatrixData(**SMALL))


def test_a_sigma_that_breaks_the_graph_is_refused(graphs):
    def branching(x):
        return x.tanh() if x.abs().max() < 1e9 else x

    with pytest.raises(nl.NlapError, match=r"cannot compile .* model\.compile=false"):
        trained(case(lambda: branching), True)
