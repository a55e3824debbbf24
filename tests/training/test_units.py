"""A model keeps the centre, the scale and the noise of its training set."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from own_data import CENTRE, DEVIATION, labelled, save_stack, sparse_graph, trainer
from quick_cases import quick_first
from torch.utils.data import DataLoader

import nlap_torch as nl
from nlap_torch.data.items import Item
from nlap_torch.data.units import fit_units
from nlap_torch.sigma.model import fitted_of

pytestmark = [
    pytest.mark.filterwarnings("ignore:You defined a `validation_step`"),
    pytest.mark.filterwarnings("error::nlap_torch.NumericalWarning"),
]
BRIEFLY = {"trainer": {"max_epochs": 3, "logger": False}, "progress": False}


def stacked(items):
    matrices, labels, _ = zip(*items, strict=True)
    return torch.from_numpy(np.array(matrices)), torch.tensor(labels)


def accuracy(logits, labels):
    return ((logits > 0) == labels).double().mean()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    nl.train(folder, labelled([25] * 300), data={"batch_size": 25}, **BRIEFLY)
    return folder


@pytest.fixture
def learner(run):
    return nl.SigmaLearner.load_from_checkpoint(run / "checkpoints/last.ckpt")


@pytest.mark.parametrize("n", quick_first([25, 49]))
def test_a_checkpoint_takes_new_matrices_in_its_units(n, learner):
    matrices, labels = stacked(labelled([n] * 100, seed=1))
    assert accuracy(learner(matrices), labels) > 0.9
    predicted = torch.cat(trainer().predict(learner, DataLoader(matrices, 30)))
    torch.testing.assert_close(predicted, learner(matrices))


def test_later_data_does_not_move_the_units(learner):
    items = labelled([25] * 40, seed=1, deviation=1.1 * DEVIATION)
    predicted = torch.cat(trainer().predict(learner, nl.MatrixData(items)))
    torch.testing.assert_close(predicted.double(), learner(stacked(items)[0]), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "units", [{"centre": 8}, {"deviation": 6}, {"deviation": 1}], ids=["high", "wide", "narrow"]
)
def test_another_scale_gets_a_warning(units, learner, run):
    matrices, _ = stacked(labelled([25] * 6, **units))
    for score in (
        learner,
        lambda matrices: trainer().predict(learner, nl.MatrixData(matrices)),
        lambda matrices: nl.sigma_laplacian(matrices, nl.load_sigma(run)),
    ):
        with pytest.warns(nl.NumericalWarning, match=r"another scale.*mean 5\.0"):
            score(matrices)


def test_matrices_that_were_standardized_by_hand_are_not_converted_twice(learner, run):
    matrices, _ = stacked(labelled([25] * 6, seed=1))
    units = json.loads((run / "result.json").read_text())["standardization"]
    by_hand = (matrices - units["centre"]) / units["scale"]
    with pytest.warns(nl.NumericalWarning, match="standardized already"):
        torch.testing.assert_close(learner(by_hand), learner(matrices))
    sigma = nl.load_sigma(run)
    converted, diagonal = nl.sigma_laplacian(matrices, sigma)
    torch.testing.assert_close(converted, by_hand)
    torch.testing.assert_close(nl.sigma_diagonal(by_hand, sigma), diagonal)
    with pytest.raises(nl.NlapError, match="sigma_laplacian"):
        nl.sigma_diagonal(matrices, sigma)


def test_a_changed_sigma_keeps_its_units_and_loses_its_readout(run):
    sigma = nl.load_sigma(run)
    assert isinstance(sigma, nl.Table)
    for changed in (nl.deepen(sigma, 3, 1.0), nl.monotonize(sigma)):
        assert fitted_of(changed).units == fitted_of(sigma).units
        assert fitted_of(changed).readout is None


def test_init_takes_the_units_of_the_new_data(run, tmp_path):
    nl.train(tmp_path, init=str(run), data={"n": 16, "samples": 60}, **BRIEFLY)
    assert fitted_of(nl.load_sigma(tmp_path)).units is None


def test_an_older_checkpoint_converts_nothing_and_warns(run, tmp_path):
    checkpoint = torch.load(run / "checkpoints/last.ckpt")
    sigma = json.loads(checkpoint["nlap_torch"]["sigma"])
    units = sigma.pop("fitted")["units"]
    checkpoint["nlap_torch"] |= {"format": 2, "sigma": json.dumps(sigma)}
    torch.save(checkpoint, tmp_path / "old.ckpt")
    older = nl.SigmaLearner.load_from_checkpoint(tmp_path / "old.ckpt")
    matrices, labels = stacked(labelled([25] * 40, seed=1))
    assert accuracy(older((matrices - units["centre"]) / units["scale"]), labels) > 0.9
    with pytest.warns(nl.NumericalWarning, match="another scale"):
        assert (older(matrices) > 50).all()


def fitted_under(loader, **options):
    learner = nl.SigmaLearner(nl.Tanh(), **options)
    trainer(max_steps=1).fit(learner, loader)
    return learner.monotone_sigma()


def test_a_plain_loader_fits_the_same_at_any_batch_size():
    items = sorted(labelled([20] * 120, nl.PlantedSubmatrix("laplace")), key=lambda item: -item[1])
    small = fitted_under(DataLoader(items, 4), transform="learned")
    large = fitted_under(DataLoader(items, 50, shuffle=True), transform="learned")
    assert small.noise == large.noise
    assert fitted_of(small).units == fitted_of(large).units
    assert fitted_of(small).units.at((20,)) == pytest.approx(
        (CENTRE, DEVIATION * 20**0.5), rel=0.03
    )


def test_a_plain_loader_in_the_theorys_units_is_not_converted():
    items = labelled([16] * 20, centre=0, deviation=1 / 4)
    assert fitted_of(fitted_under(DataLoader(items, 10))).units is None


@pytest.mark.slow
def test_the_noise_of_a_run_does_not_depend_on_the_batch_size(tmp_path):
    path = save_stack(tmp_path / "t3.npz", labelled([20] * 200, nl.PlantedSubmatrix("student")))
    results = [
        nl.train(
            tmp_path / str(size),
            path,
            transform="likelihood",
            data={"batch_size": size},
            trainer={"max_epochs": 1, "logger": False},
            progress=False,
        )
        for size in (10, 150)
    ]
    assert results[0]["gain"] == results[1]["gain"]
    exact = nl.gain(nl.load_sigma(tmp_path / "10"), "student")
    assert results[0]["gain"] == pytest.approx(exact, rel=0.08)
    assert results[0]["beta_star_floor"] is None


def test_a_transform_on_graphs_is_refused(tmp_path):
    graphs = [(sparse_graph(20, 8, 6 * (seed % 2), seed), seed % 2) for seed in range(40)]
    with pytest.raises(nl.NlapError, match="two values only"):
        nl.train(tmp_path / "run", graphs, transform="learned", **BRIEFLY)
    assert not (tmp_path / "run").exists()
    dense = [(graph.toarray(), label) for graph, label in graphs]
    with pytest.raises(nl.NlapError, match="two values only"):
        fitted_under(DataLoader(dense, 10), transform="learned")


def test_a_background_gives_no_floor_that_its_beta_star_could_fall_below(tmp_path):
    noise = np.random.default_rng(0).standard_cauchy(40_000)
    result = nl.train(
        tmp_path, method={"name": "closed_form"}, transform="likelihood", ensemble={"noise": noise}
    )
    assert result["beta_star"] < 0.1
    assert result["beta_star_floor"] is None


@given(
    centre=st.sampled_from([0, -3, 1e4]),
    deviation=st.sampled_from([1e-3, 40]),
    power=st.sampled_from([0, -0.5]),
    seed=st.integers(0, 1000),
)
def test_units_follow_the_size_as_the_data_does(centre, deviation, power, seed):
    rng = np.random.default_rng(seed)
    items = [
        Item(centre + deviation * n**power * rng.standard_normal((n, n + 1)), 0, None)
        for n in rng.integers(20, 60, 60)
    ]
    conversion = fit_units(items, two_mode=True).at((100, 100))
    assert conversion.scale == pytest.approx(deviation * 100**power * 10, rel=0.05)
    assert conversion.centre == pytest.approx(centre, abs=0.05 * deviation)


def test_graphs_of_a_fixed_mean_degree_have_their_density_at_any_size():
    items = [Item(sparse_graph(n, 10, 0, n), 0, None) for n in range(300, 900, 10)]
    conversion = fit_units(items, two_mode=False).at((3000,))
    assert conversion == pytest.approx((10 / 3000, 10**0.5), rel=0.03)


def test_units_near_the_theorys_are_not_applied_twice():
    items = labelled([36] * 200, centre=0, deviation=1.3 / 6)
    learner = nl.SigmaLearner(nl.Tanh())
    trainer(max_epochs=1).fit(learner, nl.MatrixData(items))
    matrices, _ = stacked(items[:20])
    sigma = learner.monotone_sigma()
    by_hand, _ = nl.sigma_laplacian(matrices, sigma)
    with pytest.warns(nl.NumericalWarning, match="standardized already"):
        torch.testing.assert_close(learner(by_hand), learner(matrices))
    (as_they_are,) = trainer().predict(learner, nl.MatrixData(by_hand, standardize=False))
    torch.testing.assert_close(as_they_are.double(), learner(matrices), atol=1e-3, rtol=0)
    with pytest.raises(nl.NlapError, match="sigma_laplacian"):
        nl.sigma_diagonal(matrices, sigma)


def test_a_loader_of_matrix_data_uses_the_models_units(learner):
    matrices, _ = stacked(labelled([25] * 6, seed=1))
    (logits,) = trainer().predict(learner, nl.MatrixData(matrices).predict_dataloader())
    torch.testing.assert_close(logits.double(), learner(matrices), atol=1e-3, rtol=0)


@pytest.mark.parametrize("load", [nl.MatrixData, lambda items: DataLoader(items, 20)])
def test_training_on_at_another_scale_gets_a_warning(load):
    learner = nl.SigmaLearner(nl.Tanh())
    trainer(max_steps=1).fit(learner, nl.MatrixData(n=16, samples=40))
    with pytest.warns(nl.NumericalWarning, match="another scale"):
        trainer(max_steps=1).fit(learner, load(labelled([16] * 40)))


def test_a_diagonal_far_from_the_other_entries_gets_a_warning():
    items = labelled([20] * 40, centre=1000)
    for matrix, *_ in items:
        np.fill_diagonal(matrix, 0)
    with pytest.warns(nl.NumericalWarning, match="diagonal is about 0, .* about 1e.03"):
        next(iter(nl.MatrixData(items).train_dataloader()))
