"""One classifier is trained, tested, saved and applied, however its matrices come."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from command_line import result_of, succeed
from lightning.pytorch.callbacks import StochasticWeightAveraging
from own_data import labelled, save_folder, save_stack, trainer
from torch.utils.data import DataLoader, TensorDataset

import nlap_torch as nl

RUN_EXPORTED = """
import sys
sys.modules["nlap_torch"] = sys.modules["numba"] = sys.modules["lightning"] = None
import torch
module = torch.export.load("exported.pt2").module()
torch.save(module(torch.load("matrices.pt")), "logits.pt")
"""
BRIEFLY = {"trainer": {"max_epochs": 2, "logger": False}, "progress": False}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Trained in the user's units."""
    folder = tmp_path_factory.mktemp("run")
    nl.train(folder, labelled([20] * 100), **BRIEFLY)
    return folder


def new_matrices(count=6):
    return torch.tensor(np.array([matrix for matrix, *_ in labelled([20] * count, seed=1)]))


def predictions(*arguments):
    return pd.read_csv(io.StringIO(succeed("predict", *arguments)))


def loss_on_the_test_split(classifier, items):
    """From the matrices in the user's own units."""
    matrices, labels, _ = next(iter(nl.MatrixData(items, standardize=False).test_dataloader()))
    return torch.nn.functional.binary_cross_entropy_with_logits(classifier(matrices), labels).item()


def test_it_is_a_frozen_module_that_scores_as_the_test_and_predict_do(run):
    classifier = nl.load_classifier(run)
    assert isinstance(classifier, torch.nn.Module)
    assert not classifier.training
    assert not any(weight.requires_grad for weight in classifier.parameters())
    loss = loss_on_the_test_split(classifier, labelled([20] * 100))
    assert loss == pytest.approx(result_of(run)["test_loss"], abs=1e-4)
    np.save("new.npy", new_matrices())
    np.testing.assert_allclose(classifier(new_matrices()), predictions(run, "new.npy").logit)


def test_it_takes_one_matrix_a_stack_or_a_list_of_any_sizes(run):
    classifier = nl.load_classifier(run)
    matrices = [matrix for matrix, *_ in labelled([20, 23, 20, 17], seed=2)]
    one_by_one = torch.stack([classifier(matrix) for matrix in matrices])
    torch.testing.assert_close(classifier(matrices), one_by_one)
    torch.testing.assert_close(classifier(np.array(matrices[::2])), one_by_one[::2])


def test_a_checkpoint_and_a_file_give_the_same(run):
    expected = nl.load_classifier(run)(new_matrices())
    for source in ("sigma.json", "checkpoints/last.ckpt"):
        torch.testing.assert_close(nl.load_classifier(run / source)(new_matrices()), expected)


def test_a_sigma_that_saw_no_data_is_refused():
    with pytest.raises(nl.NlapError, match="no classifier"):
        nl.load_classifier("optimal")


def export(classifier, matrices):
    any_batch = {"matrix": {0: torch.export.Dim("batch")}}
    return torch.export.export(classifier, (matrices,), dynamic_shapes=any_batch)


def test_exported_it_serves_any_batch_and_refuses_nan(run):
    classifier = nl.load_classifier(run)
    exported = export(classifier, new_matrices(4))
    assert "nlap_torch" not in str(exported.graph)
    torch.testing.assert_close(exported.module()(new_matrices()), classifier(new_matrices()))
    with pytest.raises(RuntimeError, match="not finite"):
        exported.module()(new_matrices() * torch.nan)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sigma": {"family": "step"}, "model": {"compress": True}},
        {"transform": "learned", "depth": 3},
        {"ensemble": {"model": "bicluster"}},
    ],
    ids=str,
)
def test_the_exported_file_runs_with_torch_alone(settings):
    nl.train("run", [item[:2] for item in labelled([20] * 100)], **BRIEFLY, **settings)
    classifier = nl.load_classifier("run", solver="eigvalsh")
    torch.export.save(export(classifier, new_matrices(4)), "exported.pt2")
    torch.save(new_matrices(), "matrices.pt")
    subprocess.run([sys.executable, "-c", RUN_EXPORTED], check=True, timeout=240)
    torch.testing.assert_close(torch.load("logits.pt"), classifier(new_matrices()))


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
def test_integers_train_alike_from_a_dataloader_and_from_matrixdata():
    items = [(matrix.round().astype(int), label) for matrix, label, _ in labelled([20] * 40)]

    def logits(data):
        learner = nl.SigmaLearner(nl.Tanh())
        trainer(max_epochs=2, limit_val_batches=0).fit(learner, data)
        return learner(new_matrices().round().long())

    from_loader = logits(DataLoader(items, batch_size=40))
    torch.testing.assert_close(
        from_loader, logits(nl.MatrixData(items, split=(1, 0, 0))), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize(
    "convert",
    [lambda matrix: matrix.astype(np.int64) + 10**9, lambda matrix: matrix * 1e60],
    ids=["int64 near 1e9", "near 1e60"],
)
def test_large_entries_are_centred_before_they_are_rounded(convert):
    def scores(name, change):
        items = [(change(matrix.round()), *rest) for matrix, *rest in labelled([20] * 60)]
        path = save_stack(f"{name}.npz", items)
        result = nl.train(name, path, sigma={"family": "tanh"}, **BRIEFLY)
        return [result["test_loss"], *predictions(name, path).logit]

    assert scores("large", convert) == pytest.approx(scores("plain", lambda same: same), abs=1e-3)


class WithDropout(nl.Field):
    def __init__(self):
        super().__init__()
        self.dropout = torch.nn.Dropout(0.5)

    def forward(self, product, degrees, features):
        return self.dropout(degrees)


def test_a_field_with_dropout_is_tested_as_it_is_applied():
    items = labelled([20] * 100)
    result = nl.train("run", items, field=WithDropout(), **BRIEFLY)
    classifier = nl.load_classifier("run", field=WithDropout())
    assert loss_on_the_test_split(classifier, items) == pytest.approx(result["test_loss"], abs=1e-4)


def assert_the_checkpoint_scores_as_the_folder(folder):
    matrices = nl.PlantedSubmatrix().sample(25, [0, 1, 2], dtype=torch.float64).matrix
    last = f"{folder}/checkpoints/last.ckpt"
    expected = nl.load_classifier(folder)(matrices)
    torch.testing.assert_close(nl.load_classifier(last)(matrices), expected, atol=1e-6, rtol=0)
    # The learner has σ as it was learned, of which the folder has a table.
    learned = nl.SigmaLearner.load_from_checkpoint(last)(matrices)
    torch.testing.assert_close(learned, expected, atol=0.01, rtol=0)


def test_a_checkpoint_has_the_lift_of_its_own_transform(small):
    rates = {"schedule": "constant", "readout_lr": 0.1}
    nl.train(
        "run", **small(1, sigma={"family": "tanh"}, optimizer=rates), transform="learned", depth=3
    )
    assert_the_checkpoint_scores_as_the_folder("run")


def test_the_last_checkpoint_has_the_averaged_weights(small):
    settings = small(4, sigma={"family": "tanh"})
    settings["trainer"]["callbacks"] = StochasticWeightAveraging(
        0.1, swa_epoch_start=1, device=None
    )
    nl.train("run", **settings)
    assert_the_checkpoint_scores_as_the_folder("run")


def test_a_table_of_labels_in_windows_1252_is_no_matrix(run, tmp_path):
    folder = save_folder(tmp_path / "new", labelled([20] * 4, seed=1))
    header, *rows = (folder / "labels.csv").read_text().splitlines()
    lines = [f"{header},région", *(f"{row},Orléans" for row in rows)]
    (folder / "labels.csv").write_text("\n".join(lines), encoding="cp1252")
    assert predictions(run, folder).name.tolist() == ["000.csv", "001.npy", "002.npy", "003.npy"]


def test_an_attribute_named_balance_does_not_make_two_modes(tanh):
    class Weighted(nl.PlantedSubmatrix):
        balance = 0.3

    assert nl.beta_star(tanh, Weighted()) == pytest.approx(0.7550, abs=1e-4)
    result = nl.train("run", ensemble=Weighted(), method={"name": "closed_form"})
    assert result["beta_star"] == pytest.approx(0.7531, abs=1e-4)


def test_a_model_of_tables_takes_a_square_one_as_a_table_in_any_company(tmp_path):
    rng = np.random.default_rng(0)
    items = [(rng.normal(size=(20, 14 + 6 * (i % 4 > 1))), i % 2) for i in range(40)]
    learner = nl.SigmaLearner()
    trainer(max_epochs=1).fit(learner, nl.MatrixData(items, batch_size=10))
    nl.save_sigma(learner.monotone_sigma(), "sigma.json")
    classifier = nl.load_classifier("sigma.json")
    rectangle, square = items[0][0], (items[2][0] + items[2][0].T) / 2**0.5
    for score in (learner, classifier):
        torch.testing.assert_close(score(square), score([square, rectangle])[0])
        assert score(items[2][0]).isfinite()
    np.save("square.npy", square[None])
    predicted = predictions("sigma.json", "square.npy").logit[0]
    assert classifier(square).item() == pytest.approx(predicted, abs=1e-4)


def test_a_model_of_symmetric_matrices_refuses_a_table(run):
    with pytest.raises(nl.NlapError, match="trained on symmetric ones"):
        nl.load_classifier(run)(labelled([20])[0][0][:, :14])


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
@pytest.mark.parametrize("through", [lambda items: DataLoader(items, 10), nl.MatrixData])
def test_a_last_bit_of_asymmetry_under_a_large_offset_is_rounding(through):
    matrices = 1000 + nl.PlantedSubmatrix().sample(20, [0, 2] * 20).matrix
    labels = torch.arange(40) % 2
    matrices[:, 0, 1] = torch.nextafter(matrices[:, 0, 1], torch.tensor(2000.0))
    learner = nl.SigmaLearner()
    trainer(max_epochs=1).fit(learner, through(TensorDataset(matrices, labels)))
    evened = (matrices + matrices.mT) / 2
    torch.testing.assert_close(learner(matrices), learner(evened))
    matrices[:, 0, 1] += 20
    with pytest.raises(nl.NlapError, match=r"not symmetric.* by about 19\.9"):
        learner(matrices)
    matrices[:, 0, 1] -= 19.95
    with pytest.raises(nl.NlapError, match="not symmetric"):
        learner(matrices)


def test_a_list_is_scored_in_its_highest_precision(run):
    large, small = (matrix for matrix, *_ in labelled([20, 10]))
    assert nl.load_classifier(run)([large, small.astype(np.float32)]).dtype == torch.float64


def test_a_batch_moves_as_a_tensor_does():
    batch = next(iter(nl.MatrixData(n=9, samples=40).train_dataloader()))
    assert batch.to("cpu") is batch
    for moved in (batch.to(torch.float64), batch.to("cpu", dtype=torch.float64)):
        torch.testing.assert_close(moved.matrix, batch.matrix.double())


def test_a_loss_gets_whole_numbers_as_they_were_given():
    def objective(pair, logit, batch):
        return torch.tensor([1.0, 2.0])[batch.features[:, 0, 0]] * logit.square()

    labels = torch.arange(8) % 2
    matrices = nl.PlantedSubmatrix().sample(9, 2 * labels).matrix
    batch = {"matrix": matrices, "label": labels, "features": labels[:, None, None].expand(8, 9, 1)}
    learner = nl.SigmaLearner(objective=objective)
    expected = ((1 + labels) * learner(matrices).square()).mean()
    torch.testing.assert_close(learner.training_step(batch, 0), expected, rtol=1e-3, atol=0)


def test_the_monotone_sigma_has_no_dropout_and_the_learner_keeps_its_own():
    learner = nl.SigmaLearner(field=WithDropout())
    sigma = learner.monotone_sigma()
    matrix = nl.PlantedSubmatrix().sample(20, 1).matrix
    assert nl.sigma_diagonal(matrix, sigma).equal(nl.sigma_diagonal(matrix, sigma))
    assert all(module.training for module in learner.modules())
