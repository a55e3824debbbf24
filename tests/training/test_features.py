"""Learning from row features, and with a field and a loss of one's own."""

import numpy as np
import pandas as pd
import pytest
import torch
import twin
from feature_data import TwoSteps, known_field, margin
from on_device import QUIET, cost_of_a_step, trainer_on_the_device
from own_data import trainer
from quick_cases import quick_first
from torch.utils.data import DataLoader

import nlap_torch as nl

pytestmark = pytest.mark.filterwarnings(
    "ignore:You defined a `validation_step`", "ignore:Total length of"
)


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "beta", "objective", "kind", "most"),
    [
        (nl.MarkedSubmatrix(3), 1.0, "bce", "membership", 0.6),
        (nl.SignedSubmatrix(3), 1.5, "bce", "sign", 0.93),
        pytest.param(nl.SignedSubmatrix(3), 1.5, "recovery", "sign", 0.93, marks=pytest.mark.slow),
        pytest.param(NearThePoint(), 1.0, "recovery", "membership", 0.6, marks=pytest.mark.slow),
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


@pytest.mark.parametrize("make", quick_first([lambda: nl.FeatureField(3), TwoSteps]))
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


class Weighted(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.bce = torch.nn.BCEWithLogitsLoss(reduction="none", pos_weight=torch.tensor(2.0))

    def forward(self, pair, logit, batch):
        return self.bce(logit, batch.label)


class FirstFeature(nl.Field):
    """It keeps its latest answer, as one may to look at it."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.ones(()))

    def forward(self, product, degrees, features):
        self.latest = degrees + self.weight * features[..., 0]
        return self.latest


def save_examples(path, order=(0, 1)):
    labels = np.arange(20) % 2
    sample = nl.MarkedSubmatrix(2).sample(16, 2.0 * labels)
    features = sample.features[..., order]
    names = np.array(["age", "size"])[list(order)]
    np.savez(path, matrices=sample.matrix, labels=labels, features=features, feature_names=names)
    return path


def test_ones_own_parts_may_hold_tensors_and_get_the_columns_that_they_knew(tmp_path):
    learner = nl.SigmaLearner(nl.Tanh(), field=FirstFeature(), objective=Weighted())
    data = nl.MatrixData(save_examples(tmp_path / "first.npz"), split=(1, 0, 0))
    fitted = trainer(max_epochs=1)
    fitted.fit(learner, data)
    fitted.save_checkpoint(tmp_path / "model.ckpt")

    again = nl.SigmaLearner.load_from_checkpoint(tmp_path / "model.ckpt", field=FirstFeature())
    swapped = nl.MatrixData(save_examples(tmp_path / "second.npz", order=(1, 0)))
    expected = torch.cat(trainer().predict(learner, data))
    torch.testing.assert_close(torch.cat(trainer().predict(again, swapped)), expected)


def test_features_keep_their_digits_or_are_refused():
    class Dated(nl.PlantedSubmatrix):
        def draw_features(self, rng, signal):
            return 1.7e9 + rng.integers(0, 100, (len(signal), 1))

    with pytest.raises(nl.NlapError, match="offset"):
        Dated().sample(20, [0, 2])
    sample = Dated().sample(20, [0, 2], dtype=torch.float64)
    field = known_field(nl.MarkedSubmatrix(2))
    features = sample.features.expand(-1, -1, 2)
    field.fit_units(features[0].numpy())
    learner = nl.SigmaLearner(nl.Tanh(), field=field)
    matrix = sample.matrix.float()
    torch.testing.assert_close(learner(matrix, features.long()), learner(matrix, features))
    torch.testing.assert_close(learner(tuple(matrix), features), learner(matrix, features))
    with pytest.warns(nl.NumericalWarning, match="another scale"):
        nl.sigma_laplacian(matrix, learner.sigma, features=features - 1.7e9)


def test_an_array_that_is_only_called_features_is_passed_over(tmp_path):
    matrices = nl.PlantedSubmatrix().sample(10, [0, 2]).matrix
    np.savez(tmp_path / "a.npz", matrices=matrices, labels=[0, 1], features=np.ones((2, 5)))
    with pytest.warns(nl.SettingWarning, match="passed over"):
        batch = next(iter(nl.MatrixData(tmp_path / "a.npz").predict_dataloader()))
    assert batch.features is None


def test_a_data_frames_columns_go_by_their_names():
    labels = np.arange(20) % 2
    sample = nl.MarkedSubmatrix(2).sample(16, 2.0 * labels)
    frames = [pd.DataFrame(rows.numpy(), columns=["age", "size"]) for rows in sample.features]
    shuffled = [frame.iloc[:, ::-1] if place % 3 else frame for place, frame in enumerate(frames)]
    learners = []
    for features in (frames, shuffled):
        parts = zip(sample.matrix, labels, features, strict=True)
        dataset = [dict(zip(("matrix", "label", "features"), one, strict=True)) for one in parts]
        learners.append(nl.SigmaLearner(nl.Tanh(), field=nl.FeatureField(2)))
        trainer(max_epochs=1).fit(learners[-1], nl.MatrixData(dataset, split=(1, 0, 0)))
    assert learners[1].sigma.field.names == ("age", "size")
    matrix = sample.matrix[1]
    torch.testing.assert_close(learners[1](matrix, shuffled[1]), learners[0](matrix, frames[1]))


def test_ones_own_field_is_not_given_rounded_features():
    features = 1.7e9 + np.arange(16.0)[:, None]
    matrices = nl.PlantedSubmatrix().sample(16, [0, 2] * 4).matrix
    dataset = [
        {"matrix": matrix, "label": place % 2, "features": features}
        for place, matrix in enumerate(matrices)
    ]
    learner = nl.SigmaLearner(field=FirstFeature())
    with pytest.raises(nl.NlapError, match="offset"):
        trainer(max_epochs=1).fit(learner, nl.MatrixData(dataset, split=(1, 0, 0)))
