"""Models with a transform or with layers: using them, and learning the transform."""

import pytest
import torch

import nlap_torch as nl

SOLVERS = ["eigvalsh", "lanczos", "compiled"]


@pytest.fixture
def loaded(tanh_after_likelihood, tmp_path):
    """A σ with a transform and a layer, as it comes back from its file."""
    sigma = nl.deepen(tanh_after_likelihood("laplace", n=100), 2, 1.0)
    nl.save_sigma(sigma, tmp_path / "sigma.json")
    return nl.load_sigma(tmp_path)


def test_a_part_of_a_transformed_sigma_is_refused(loaded):
    matrix = nl.PlantedSubmatrix().sample(30, 1).matrix
    with pytest.raises(nl.NlapError, match="sigma_laplacian"):
        loaded(matrix.sum(-1))
    with pytest.raises(nl.NlapError, match="sigma_laplacian"):
        nl.sigma_diagonal(matrix, loaded)


def test_transformed_entries_are_standardised(loaded):
    n = 30
    entries, _ = nl.sigma_laplacian(nl.PlantedSubmatrix().sample(n, 1).matrix, loaded)
    assert entries.mean().item() == pytest.approx(0, abs=1e-5)
    assert n * entries.square().mean().item() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("columns", [30, 12])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sparse_matrix_gives_what_the_dense_one_does(columns, solver, tanh_after_likelihood):
    full = nl.PlantedSubmatrix().sample(30, 1, dtype=torch.float64).matrix[0, :, :columns]
    matrix = torch.where(full.abs() > 0.2, full, 0)
    sigma = nl.deepen(tanh_after_likelihood("gaussian", n=100), 2, 1.0)
    dense = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma), solver)
    sparse = nl.top_eigenpair(*nl.sigma_laplacian(matrix.to_sparse(), sigma), solver)
    torch.testing.assert_close(sparse.value, dense.value)
    torch.testing.assert_close(sparse.vector, dense.vector)


DATA = {"n": 36, "beta": 1.2, "samples": 800, "batch_size": 30}
STUDENT = {"noise": "student"}
# By what the gradient has to pass through.
RECIPES = {
    "value": {"ensemble": STUDENT, "data": DATA},
    "vector": {"ensemble": STUDENT, "data": DATA, "objective": "recovery", "depth": 2},
    "two modes": {"ensemble": STUDENT | {"model": "bicluster"}, "data": DATA | {"columns": 20}},
}


@pytest.mark.slow
# The quick tests take each recipe and each solver once, and the slow ones take the other pairs.
@pytest.mark.parametrize(
    ("recipe", "solver"),
    [
        ("value", "eigvalsh"),
        ("vector", "lanczos"),
        ("two modes", "compiled"),
        pytest.param("value", "lanczos", marks=pytest.mark.slow),
        pytest.param("value", "compiled", marks=pytest.mark.slow),
        pytest.param("vector", "eigvalsh", marks=pytest.mark.slow),
        pytest.param("vector", "compiled", marks=pytest.mark.slow),
        pytest.param("two modes", "eigvalsh", marks=pytest.mark.slow),
        pytest.param("two modes", "lanczos", marks=pytest.mark.slow),
    ],
)
def test_a_transform_is_learned_with_sigma(recipe, solver, tmp_path):
    result = nl.train(
        tmp_path,
        sigma={"family": "tanh"},
        transform="learned",
        solver=solver,
        trainer={"max_epochs": 3},
        **RECIPES[recipe],
    )
    gain_of_clipping = nl.gain(lambda y: y.clip(-2, 2.5), "student")
    assert result["gain"] > gain_of_clipping + 0.05
    assert nl.beta_star(nl.load_sigma(tmp_path)) == pytest.approx(result["beta_star"])


def test_robust_layers_ignore_wild_rows(tanh):
    beta = 0.9
    matrix, signal, _ = nl.PlantedSubmatrix().sample(900, beta, 24)
    # Three rows and their columns are raised by 0.3 standard deviations of an entry.
    matrix[:, :3] += 0.3 / 30
    matrix[:, :, :3] += 0.3 / 30

    def mean_squared_overlap(robust):
        sigma = nl.deepen(tanh, 8, beta, robust=robust)
        vector = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma)).vector
        return (vector * signal).sum(-1).square().mean()

    assert mean_squared_overlap(robust=True) > mean_squared_overlap(robust=False) + 0.1
