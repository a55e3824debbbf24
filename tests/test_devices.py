"""Device placement. A meta tensor holds no data, so reading it, or mixing devices, fails."""

import pytest
import torch

import nlap_torch as nl
from nlap_torch.spectral import dense, lanczos, messages
from nlap_torch.spectral.diagonal import field
from nlap_torch.spectral.operator import Laplacian

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
SIGMAS = [
    nl.Zero(),
    nl.Tanh(),
    nl.ZShape(),
    nl.Step([0], [0, 1]),
    nl.Table([0, 1], [0, 1]),
    nl.Spline([0, 0]),
    nl.MLP(),
    nl.deepen(nl.Tanh(), 3, 1.0),
]


@pytest.mark.parametrize("sigma", SIGMAS, ids=lambda sigma: sigma.family)
@pytest.mark.parametrize(
    "ensemble", [nl.PlantedClique(), nl.SparseBiasedPCA()], ids=["clique", "pca"]
)
def test_the_whole_path_stays_on_the_device(sigma, ensemble):
    matrix = ensemble.sample(30, [0, 1], device="meta").matrix
    product = Laplacian(matrix, torch.zeros(2, 30, device="meta"))
    operator = Laplacian(
        matrix, sigma(field(sigma, product, matrix.sum(-1))).detach(), compress=True
    )
    krylov = lanczos.Krylov(torch.ones(2, 30, device="meta"), compress=True)
    krylov.advance(operator, 5)
    vector = krylov.expand(krylov.ritz_weights()[0])
    state = messages.warm_start(product, vector, operator.diagonal, 1.0)
    assert all(x.is_meta for x in (*state, *dense.solve(operator), dense.top_value(operator)))


@cuda
@pytest.mark.parametrize("solver", ["auto", "eigvalsh", "lanczos"])
@pytest.mark.parametrize("n", [100, 500])
def test_cuda_agrees_with_the_cpu(solver, n, tanh):
    matrix, gradients = nl.PlantedSubmatrix().sample(n, [0, 1.3], device="cuda").matrix, []
    for y, name in ((matrix, solver), (matrix.cpu().double(), "eigvalsh")):
        diagonal = tanh(y.sum(-1)).requires_grad_()
        pair = nl.top_eigenpair(y, diagonal, name)
        (pair.value.sum() + pair.vector.pow(4).sum()).backward()
        gradients.append(diagonal.grad.cpu().float())
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-2)


@cuda
@pytest.mark.parametrize("fresh", [False, True])
def test_training_on_cuda(fresh, tmp_path):
    result = nl.train(
        tmp_path,
        data={"samples": 4000, "fresh": fresh},
        trainer={"max_epochs": 5, "accelerator": "cuda"},
    )
    assert result["test_accuracy"] > 0.88
