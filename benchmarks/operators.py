"""A value and its gradient for the sparse and the two-mode operator, and a transform's cost."""

import resource
import warnings
from functools import partial

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import eigsh

import nlap_torch as nl
from benchmarks.timing import race, seconds


def ours(matrix, diagonal):
    diagonal = diagonal.clone().requires_grad_()
    value = nl.top_eigenpair(matrix, diagonal).value
    return float(value.detach()), torch.autograd.grad(value, diagonal)[0]


def large_sparse(n: int = 100_000, per_row: int = 20) -> None:
    rng = np.random.default_rng(0)
    half = sparse.coo_array(
        (rng.normal(size=n * per_row // 2), rng.integers(n, size=(2, n * per_row // 2))), (n, n)
    )
    y = ((half + half.T) / per_row**0.5).tocsr().astype(np.float32)
    matrix = torch.sparse_csr_tensor(y.indptr, y.indices, y.data, y.shape, check_invariants=True)
    diagonal = nl.sigma_diagonal(matrix, nl.load_sigma("paper_tanh")).detach()
    value = ours(matrix, diagonal)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    whole = y + sparse.diags_array(diagonal.numpy())
    arpack = partial(eigsh, whole, k=1, which="LA", tol=1e-5, rng=0)
    times = race({"ours": partial(ours, matrix, diagonal), "eigsh": arpack}, rounds=3)
    summed = torch.sparse_csr_tensor(
        whole.indptr, whole.indices, whole.data, whole.shape, check_invariants=True
    )
    times["lobpcg"] = seconds(lambda: torch.lobpcg(summed, k=1, tol=1e-6, niter=500))
    print(
        f"sparse, n = {n:,}: {times['ours']:.2f} s in {peak:.2f} GB; "
        f"{times['eigsh'] / times['ours']:.1f}× "
        f"eigsh, {times['lobpcg'] / times['ours']:.1f}× lobpcg; λ₁ differs by "
        f"{abs(value - arpack()[0][0]):.0e}"
    )


def two_mode() -> None:
    """Both give the gradient in the matrix. Ours applies σ too, and checks its input."""
    y, sigma = (
        nl.Bicluster().sample((2000, 500), 0.805).matrix[0].requires_grad_(),
        nl.load_sigma("paper_tanh"),
    )
    times = race(
        {
            "ours": lambda: torch.autograd.grad(
                nl.top_eigenpair(*nl.sigma_laplacian(y, sigma)).value, y
            ),
            "svdvals": lambda: torch.autograd.grad(torch.linalg.svdvals(y)[0], y),
        }
    )
    print(
        f"two modes, 2000 × 500: {1e3 * times['ours']:.0f} ms, "
        f"{times['svdvals'] / times['ours']:.1f}× svdvals"
    )


def transform_step() -> None:
    """The model's forward and backward pass on a ready batch, which is all that a transform
    adds to.
    """
    for n, batch, objective in ((100, 200, "bce"), (400, 32, "bce"), (1200, 8, "recovery")):
        data = nl.MatrixData(n=n, beta=1.0, samples=4 * batch, batch_size=batch)
        ready, steps = next(iter(data.train_dataloader())), {}
        for name in ("none", "learned"):
            learner = nl.SigmaLearner(transform=name, objective=objective)
            steps[name] = lambda one=learner, on=ready: one.training_step(on, 0).backward()
        times = race(steps, rounds=3)
        print(
            f"a step at {batch} × {n}, {objective}: {times['learned'] / times['none']:.1f}× with "
            "a transform"
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
    large_sparse()
    two_mode()
    transform_step()
