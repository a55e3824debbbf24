"""Learning from row features, and with a field and a loss of one's own."""

import numpy as np
import pytest
import torch
import twin
from feature_data import TwoSteps, margin
from on_device import QUIET, cost_of_a_step, trainer_on_the_device
from own_data import trainer
from torch.utils.data import DataLoader

import nlap_torch as nl

pytestmark = pytest.mark.filterwarnings("ignore:You defined a `validation_step`")


def items(sizes, ensemble=None, beta=1.5, parts=("matrix", "label", "features")):
    ensemble = ensemble or nl.MarkedSubmatrix(3, separation=2)
    listed = []
    for index, size in enumerate(sizes):
        sample = ensemble.sample(size, beta * (index % 2), seed=index)
        item = {"matrix": sample.matrix[0], "label": index % 2, "signal": sample.signal[0]}
        item["features"] = 100 + 7 * sample.features[0]
        listed.append({part: item[part] for part in parts})
    return listed


class NearThePoint(nl.PlantedSubmatrix):
    """The block's first two features are near 0, so that their mean says nothing."""

    def draw_features(self, rng, signal):
        features = rng.standard_normal((len(signal), 3))
        features[signal != 0, :2] *= 0.3
        return features


@pytest.mark.parametrize(
    ("ensemble", "beta", "objective", "kind", "most"),
    [
        (nl.MarkedSubmatrix(3), 1.0, "bce", "membership", 0.6),
        (nl.SignedSubmatrix(3), 1.5, "bce", "sign", 0.93),
        (nl.SignedSubmatrix(3), 1.5, "recovery", "sign", 0.93),
        (NearThePoint(), 1.0, "recovery", "membership", 0.6),
    ],
    ids=["marked", "signed", "recovery", "not linear"],
)
def test_the_telling_features_are_found(ensemble, beta, objective, kind, most):
    learner = nl.SigmaLearner(nl.Tanh(), field=nl.FeatureField(3), objective=objective)
    data = nl.MatrixData(ensemble, n=36, beta=beta, samples=9000, batch_size=48, fresh=True)
    fitting = trainer(max_epochs=1, limit_val_batches=0)
    fitting.fit(learner, data)
    weights = np.abs(getattr(learner.sigma.field.weights(), kind))
    assert weights[:2].min() > 2 * weights[2]
    assert fitting.callback_metrics["beta_star"] < most


def test_a_loader_in_any_units_gives_a_whole_checkpoint(tmp_path):
    data = items([16] * 40, parts=("matrix", "label", "features", "signal"))
    learner = nl.SigmaLearner(nl.Tanh(), field=nl.FeatureField(3, depth=2))
    fitting = trainer(max_epochs=1)
    fitting.fit(learner, DataLoader(data, 8))
    assert "beta_star" not in fitting.callback_metrics
    assert learner.sigma.field.scale.tolist() == pytest.approx([7] * 3, rel=0.25)

    fitting.save_checkpoint(tmp_path / "last.ckpt")
    matrix, features = data[1]["matrix"], data[1]["features"]
    for given in ({}, {"sigma": nl.Tanh()}, {"field": nl.FeatureField(3, depth=2)}):
        loaded = nl.SigmaLearner.load_from_checkpoint(tmp_path / "last.ckpt", **given)
        torch.testing.assert_close(loaded(matrix, features), learner(matrix, features))
    with pytest.warns(nl.NumericalWarning, match="'feature_0' is on another scale"):
        learner(matrix, features - 100)


@pytest.mark.parametrize("objective", ["bce", margin])
def test_mixed_sizes_are_their_matrices_one_by_one(objective):
    data = items([9, 12, 9, 11])
    learner = nl.SigmaLearner(nl.Tanh(), field=nl.FeatureField(3), objective=objective)
    learner.sigma.field.fit_units(data[0]["features"].numpy())

    def loss(some):
        batch = {part: [item[part] for item in some] for part in ("matrix", "features")}
        return learner.training_step(
            batch | {"label": torch.tensor([item["label"] for item in some])}, 0
        )

    torch.testing.assert_close(loss(data), sum(loss([item]) for item in data) / 4)


def test_a_step_with_features_does_not_wait_for_a_device(stand_in, monkeypatch):
    twin.serve_fused(monkeypatch, stand_in)
    data = nl.MatrixData(nl.MarkedSubmatrix(3), n=16, samples=80, batch_size=20)
    cost = cost_of_a_step(stand_in, data, solver="fused", field=nl.FeatureField(3, depth=2))
    assert (cost.reads, cost.solver_reads, cost.blocking_uploads) == (0, 0, 0)


@pytest.mark.parametrize("make", [lambda: nl.FeatureField(3), TwoSteps])
def test_a_device_learns_what_the_cpu_learns(make, stand_in):
    def learned(fitting):
        learner = nl.SigmaLearner(nl.Tanh(), field=make(), solver="lanczos")
        fitting.fit(learner, nl.MatrixData(items([12] * 40), batch_size=10))
        return fitting.callback_metrics["val/loss"].item()

    on_device = learned(trainer_on_the_device(max_epochs=2, **QUIET))
    assert on_device == pytest.approx(learned(trainer(max_epochs=2)), abs=2e-3)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda parts: (*parts, torch.zeros(2, 9, 3)), "fourth item that nothing"),
        (lambda parts: (*parts, None, None), "more than 4 parts"),
        (lambda parts: {"matrix": parts[0], "label": parts[1], "weight": 1}, "'weight'"),
    ],
)
def test_an_item_that_nothing_uses_is_an_error(extra, message):
    matrix, signal, beta = nl.PlantedSubmatrix().sample(9, [0, 1])
    with pytest.raises(nl.NlapError, match=message):
        nl.SigmaLearner().training_step(extra((matrix, beta, signal)), 0)


def test_ones_own_loss_can_be_the_one_that_ships():
    def recovery(pair, logit, batch):
        overlap = (pair.vector * batch.signal).sum(-1).square()
        return 2 * batch.label * (1 - overlap)

    matrix, signal, beta = nl.PlantedSubmatrix().sample(9, [0, 1], dtype=torch.float64)
    gradients = []
    for objective in ("recovery", recovery):
        learner = nl.SigmaLearner(nl.Tanh(), objective=objective)
        loss = learner.training_step((matrix, beta, signal), 0)
        gradients.append(torch.autograd.grad(loss, list(learner.sigma.parameters())))
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": lambda pair, logit, batch: logit.mean()}, "one loss for each matrix"),
        ({"objective": lambda pair, logit, batch: logit.detach()}, "no gradient"),
        ({"objective": lambda logit: logit}, r"function of \(pair, logit, batch\)"),
        ({"field": nl.Field()}, "needs a method forward"),
        ({"field": TwoSteps}, "must be an nl.Field"),
        ({"field": TwoSteps(), "sigma": "deep"}, "layers or a field already"),
    ],
)
def test_a_wrong_part_is_named(options, message):
    matrix, _, beta = nl.PlantedSubmatrix().sample(9, [0, 1])
    with pytest.raises(nl.NlapError, match=message):
        nl.SigmaLearner(**options).training_step((matrix, beta), 0)


def test_a_checkpoint_asks_for_ones_own_parts_again(tmp_path):
    learner = nl.SigmaLearner(field=TwoSteps(), objective=margin)
    data = nl.MatrixData(n=16, samples=80, batch_size=20)
    fitting = trainer(max_epochs=1)
    fitting.fit(learner, data)
    assert learner.sigma.field.gain != 1
    path = tmp_path / "last.ckpt"
    fitting.save_checkpoint(path)
    for load in (nl.load_sigma, nl.SigmaLearner.load_from_checkpoint):
        with pytest.raises(nl.NlapError, match="your own field TwoSteps"):
            load(path)
    whole = nl.SigmaLearner.load_from_checkpoint(path, field=TwoSteps(), objective=margin)
    assert trainer().test(whole, data, verbose=False) == trainer().test(
        learner, data, verbose=False
    )
    with pytest.warns(UserWarning, match="objective cannot be stored"):
        trainer().test(nl.SigmaLearner.load_from_checkpoint(path, field=TwoSteps()), data)
