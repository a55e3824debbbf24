"""`FeatureField` against its formula, and beside the other stages."""

import json

import numpy as np
import pytest
import torch
from feature_data import known_field, known_model
from hypothesis import given
from hypothesis import strategies as st

import nlap_torch as nl
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.sigma.transform import clipped_identity


def random_field(depth=1, seed=0):
    field = nl.FeatureField(3, depth, width=2, seed=seed)
    generator = torch.Generator().manual_seed(seed)
    for weight in field.parameters():
        weight.data += 0.2 * torch.randn(weight.shape, generator=generator, dtype=weight.dtype)
    return field


def draw(n=12, seed=0):
    return nl.MarkedSubmatrix(3).sample(n, [0, 1], seed=seed, dtype=torch.float64)


def test_depth_one_is_the_standardised_log_likelihood_ratio():
    """At a tiny β the posterior is proportional to the weight ℓ."""
    field = random_field().expecting(beta=1e-9)
    sample = draw()
    log_weight, lean = (part.detach().numpy() for part in field.hints(sample.features))
    direction = np.exp(log_weight) * np.tanh(lean)
    direction /= np.sqrt((direction**2).mean(-1, keepdims=True))
    evidence = field.log_slope.exp().item() * np.einsum("bij,bj->bi", sample.matrix, direction)
    ratio = log_weight + np.log(np.cosh(evidence) + np.tanh(lean) * np.sinh(evidence))
    expected = (ratio - ratio.mean(-1, keepdims=True)) / ratio.std(-1, keepdims=True)
    model = SigmaModel([nl.Table([-99, 99], [-99, 99])], field=field)
    diagonal = nl.sigma_diagonal(sample.matrix, model, features=sample.features)
    np.testing.assert_allclose(diagonal.detach(), expected, atol=1e-6)


@pytest.mark.parametrize("depth", [1, 3])
def test_features_that_say_nothing_give_the_plain_field(depth):
    sample = draw(30)
    identity = nl.Table([-99, 99], [-99, 99])
    model = SigmaModel([identity], field=known_field(nl.MarkedSubmatrix(3, separation=0)))
    ours = nl.sigma_diagonal(sample.matrix, nl.deepen(model, depth, 1.0), features=sample.features)
    plain = nl.sigma_diagonal(sample.matrix, nl.deepen(identity, depth, 1.0))
    plain = (plain - plain.mean(-1, keepdim=True)) / plain.std(-1, correction=0, keepdim=True)
    torch.testing.assert_close(ours, plain)


@pytest.mark.parametrize("depth", [1, 3])
def test_gradients_match_finite_differences(depth):
    sample = draw(6)
    model = SigmaModel([nl.Tanh()], field=random_field(depth))

    def top():
        laplacian = nl.sigma_laplacian(sample.matrix, model, features=sample.features)
        return nl.top_eigenpair(*laplacian).value.sum()

    weights = [weight for weight in model.field.parameters() if weight.requires_grad]
    for weight, gradient in zip(weights, torch.autograd.grad(top(), weights), strict=True):
        weight.data += 1e-6
        above = top().item()
        weight.data -= 2e-6
        below = top().item()
        weight.data += 1e-6
        assert gradient.sum().item() == pytest.approx((above - below) / 2e-6, abs=1e-6)


@given(
    depth=st.sampled_from([1, 3]),
    two_mode=st.booleans(),
    transformed=st.booleans(),
    seed=st.integers(0, 99),
)
def test_sparse_input_gives_what_dense_gives(depth, two_mode, transformed, seed):
    matrix = draw(9, seed).matrix[1]
    matrix = matrix * (matrix.abs() > 0.2)
    matrix = matrix[:, :6] if two_mode else matrix
    rows = 15 if two_mode else 9
    features = torch.from_numpy(np.random.default_rng(seed).normal(size=(rows, 3)))
    transform = clipped_identity() if transformed else None
    model = SigmaModel([nl.Tanh()], field=random_field(depth, seed), transform=transform)
    dense, sparse = (
        nl.top_eigenpair(*nl.sigma_laplacian(form, model, features=features)).value
        for form in (matrix, matrix.to_sparse())
    )
    torch.testing.assert_close(sparse, dense)


@given(offset=st.sampled_from([0, -40, 1e7]), unit=st.sampled_from([1e-3, 1, 1e4]))
def test_features_may_be_in_any_units(offset, unit):
    sample = draw(20)

    def diagonal(features):
        field = random_field()
        field.fit_units(features.flatten(0, 1).numpy())
        model = SigmaModel([nl.Tanh()], field=field)
        return nl.sigma_diagonal(sample.matrix.float(), model, features=features)

    expected = diagonal(sample.features)
    torch.testing.assert_close(
        diagonal(offset + unit * sample.features), expected, atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("width", [0, 2])
def test_it_is_saved_whole_under_format_three(width, tmp_path):
    field = nl.FeatureField(["a", "b", "c"], 2, width=width, seed=3)
    field.fit_units(np.random.default_rng(0).normal(4, 2, (50, 3)))
    model = nl.deepen(SigmaModel([nl.Tanh()], field=field), 4, 0.7, robust=True)
    nl.save_sigma(model, tmp_path / "sigma.json")
    assert json.loads((tmp_path / "sigma.json").read_text())["format"] == 3
    loaded = nl.load_sigma(tmp_path / "sigma.json")
    assert (loaded.depth, loaded.field.names) == (4, ("a", "b", "c"))
    sample = draw()
    diagonals = [
        nl.sigma_diagonal(sample.matrix, one, features=sample.features) for one in (model, loaded)
    ]
    assert torch.equal(*diagonals)


def test_weights_are_the_slopes():
    ensemble = nl.MarkedSubmatrix(4, separation=2)
    weights = known_field(ensemble).weights()
    np.testing.assert_allclose(weights.membership, 2 * ensemble.direction, atol=1e-9)
    np.testing.assert_allclose(weights.sign, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda features: None, "needs 3 features"),
        (lambda features: features[..., :2], "takes 3 features"),
        (lambda features: features[:, :5], "does not fit the matrix"),
        (lambda features: features * torch.nan, "NaN"),
    ],
)
def test_bad_features_are_refused(change, message):
    sample = draw()
    model = known_model(nl.MarkedSubmatrix(3))
    with pytest.raises(nl.NlapError, match=message):
        nl.sigma_laplacian(sample.matrix, model, features=change(sample.features))


def test_features_that_sigma_would_ignore_are_refused():
    sample = draw()
    with pytest.raises(nl.NlapError, match="uses no features"):
        nl.sigma_laplacian(sample.matrix, nl.Tanh(), features=sample.features)
