"""The model's stages, alone and together."""

import copy
import itertools
import math

import pytest
import torch

import nlap_torch as nl
from nlap_torch.sigma import serialization
from nlap_torch.sigma.field import Field
from nlap_torch.sigma.layers import Layers
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.sigma.transform import Assumptions, clipped_identity

X = torch.linspace(-3, 3, 7)
STAGES = list(itertools.product([False, True], repeat=3))
for_all_stages = pytest.mark.parametrize(("transformed", "layered", "two_sided"), STAGES)


def model(transformed=False, layered=False, two_sided=False):
    functions = [nl.Tanh(1.7, 0.6), nl.ZShape()] if two_sided else [nl.Tanh(1.7, 0.6)]
    field = Layers([-0.1, 0.2], [0.3, 0.0], beta=0.9, lift=1.2) if layered else None
    result = SigmaModel(functions, field=field)
    if transformed:
        return result.with_transform(clipped_identity(), Assumptions(shift=0.7, lift=1.1))
    return result


def planted(n=30):
    return nl.PlantedSubmatrix().sample(n, [0, 1.5], dtype=torch.float64).matrix


class TwoSteps(Field):
    """A new field is one class."""

    family = "two_steps"
    saved = ("weight",)

    def __init__(self, weight=1.0):
        super().__init__()
        self.weight = weight

    def forward(self, product, degrees, features):
        return self.weight * product(degrees.tanh())


@pytest.mark.parametrize("layout", [torch.strided, torch.sparse_coo])
def test_a_new_field_builds_the_diagonal(layout):
    matrix = planted()[1]
    expected = (0.5 * matrix @ matrix.sum(-1).tanh()).tanh()
    given = matrix if layout == torch.strided else matrix.to_sparse()
    sigma = SigmaModel([nl.Tanh()], field=TwoSteps(0.5))
    torch.testing.assert_close(nl.sigma_diagonal(given, sigma), expected)


def test_a_new_field_serves_the_learner():
    matrix = planted()
    sigma = SigmaModel([nl.Tanh()], field=TwoSteps())
    learner = nl.SigmaLearner(sigma, readout="linear", clip=False)
    slope, bias = learner.model.readout.weights
    laplacian = matrix + nl.sigma_diagonal(matrix, sigma).diag_embed()
    expected = slope * torch.linalg.eigvalsh(laplacian)[:, -1] + bias
    torch.testing.assert_close(learner(matrix), expected)


def test_a_new_field_is_stored_once_it_is_listed(monkeypatch, tmp_path):
    sigma = SigmaModel([nl.Tanh()], field=TwoSteps(0.5))
    with pytest.raises(nl.NlapError, match="cannot hold the field TwoSteps"):
        nl.save_sigma(sigma, tmp_path / "sigma.json")
    monkeypatch.setitem(serialization.FIELDS, TwoSteps.family, TwoSteps)
    nl.save_sigma(sigma, tmp_path / "sigma.json")
    assert nl.load_sigma(tmp_path).field.weight == 0.5


def test_the_theory_refuses_a_field_that_it_does_not_cover():
    with pytest.raises(nl.AssumptionError, match="TwoSteps"):
        nl.beta_star(SigmaModel([nl.Tanh()], field=TwoSteps()))


@for_all_stages
def test_a_model_loads_as_it_was_saved(transformed, layered, two_sided, tmp_path):
    sigma = model(transformed, layered, two_sided)
    nl.save_sigma(sigma, tmp_path / "sigma.json")
    _, before = nl.sigma_laplacian(planted(), sigma)
    _, after = nl.sigma_laplacian(planted(), nl.load_sigma(tmp_path))
    assert torch.equal(after, before)


@for_all_stages
def test_the_learner_builds_the_public_laplacian(transformed, layered, two_sided):
    sigma = model(transformed, layered, two_sided)
    learner = nl.SigmaLearner(sigma, readout="linear", clip=False)
    slope, bias = learner.model.readout.weights
    eigenvalue = nl.top_eigenpair(*nl.sigma_laplacian(planted(), sigma)).value
    torch.testing.assert_close(learner(planted()), slope * eigenvalue + bias, atol=1e-5, rtol=0)


def test_the_stages_follow_their_formula():
    matrix = planted()[1]
    entries = (matrix * math.sqrt(30)).clamp(-2, 2.5)
    entries = (entries - entries.mean()) / (entries.std(correction=0) * math.sqrt(30))
    transformed, diagonal = nl.sigma_laplacian(matrix, model(transformed=True))
    torch.testing.assert_close(transformed, entries)
    torch.testing.assert_close(diagonal, 1.7 * (0.6 * entries.sum(-1)).tanh())


def test_calling_a_model_with_layers_applies_sigma():
    assert torch.equal(model(layered=True)(X), nl.Tanh(1.7, 0.6)(X))


@pytest.mark.parametrize("stage", ["transformed", "two_sided"])
def test_a_call_that_could_be_taken_for_the_diagonal_is_refused(stage):
    with pytest.raises(nl.NlapError, match="sigma_laplacian"):
        model(**{stage: True})(X)


def test_a_model_answers_to_the_names_in_its_file():
    sigma = model(transformed=True, layered=True, two_sided=True)
    assert sigma.family == "transformed"
    assert sigma.lift == 1.1
    assert sigma.last.family == "deep"
    assert sigma.last.lift == 1.2
    assert sigma.last.last.family == "two_sided"
    assert sigma.last.last.columns is sigma.columns
    assert sigma.last.with_last(nl.Zero(), beta=2.0).beta == 2.0
    assert isinstance(model(layered=True).last, nl.Tanh)


def test_setting_one_of_those_names_acts():
    sigma = model(layered=True)
    sigma.beta = 1.4
    assert serialization.describe(sigma)["parameters"]["beta"] == 1.4
    with pytest.raises(AttributeError):
        sigma.shift = 2.0


def test_weights_load_under_their_nested_names():
    sigma = model(transformed=True, layered=True)
    weights = {
        "last.log_gains": torch.tensor([1.0, 2.0]),
        "last.log_sizes": torch.zeros(2),
        "last.last.a": torch.tensor(3.0),
        "last.last.b": torch.tensor(4.0),
        "transform.x": sigma.transform.x,
        "transform.y": sigma.transform.y,
    }
    sigma.load_state_dict(weights)
    assert sigma.field.log_gains.tolist() == [1, 2]
    assert sigma.rows.a == 3


def test_monotonizing_leaves_no_layer_shared():
    sigma = model(layered=True)
    monotone = nl.monotonize(sigma)
    before = copy.deepcopy(monotone.state_dict())
    sigma.field.log_gains.data += 1
    torch.testing.assert_close(monotone.state_dict(), before)


def test_assigning_last_replaces_sigma():
    sigma = nl.load_sigma("deep")
    sigma.last = nl.Zero()
    assert nl.beta_star(sigma) == pytest.approx(1)
    assert sigma.depth == 12


def test_assigning_within_last_reaches_the_whole_model():
    sigma = nl.load_sigma("deep").with_transform(nl.Tanh())
    zero = nl.Zero()
    sigma.last.last = zero
    assert sigma.rows is zero
    assert sigma.depth == 12
