"""A value and its gradient for the sparse and the two-mode operator, and a transform's cost."""

import resource
import warnings
from functools import partial

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import eigsh
from torch import Tensor

import nlap_torch as nl
from benchmarks.timing import race, seconds


def random_symmetric(n: int, per_row: int) -> sparse.csr_array:
    """About that many Gaussian entries in each row, scaled so that a row has norm 1."""
    rng = np.random.default_rng(0)
    count = n * per_row // 2
    values = rng.normal(size=count)
    places = rng.integers(n, size=(2, count))
    half = sparse.coo_array((values, places), (n, n))
    return ((half + half.T) / per_row**0.5).tocsr().astype(np.float32)


def as_tensor(matrix: sparse.csr_array) -> Tensor:
    return torch.sparse_csr_tensor(
        matrix.indptr, matrix.indices, matrix.data, matrix.shape, check_invariants=True
    )


def large_sparse(n: int, per_row: int) -> None:
    array = random_symmetric(n, per_row)
    matrix = as_tensor(array)
    diagonal = nl.sigma_diagonal(matrix, nl.load_sigma("paper_tanh")).detach()

    def ours() -> float:
        leaf = diagonal.clone().requires_grad_()
        value = nl.top_eigenpair(matrix, leaf).value
        torch.autograd.grad(value, leaf)
        return value.item()

    our_value = ours()
    # Read before any peer has run, so that the peak is ours.
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

    laplacian = array + sparse.diags_array(diagonal.numpy())
    arpack = partial(eigsh, laplacian, k=1, which="LA", tol=1e-5, rng=0)
    times = race({"ours": ours, "eigsh": arpack}, rounds=3)
    times["lobpcg"] = seconds(partial(torch.lobpcg, as_tensor(laplacian), k=1, tol=1e-6, niter=500))
    (arpack_value,), _ = arpack()
    print(
        f"sparse, n = {n:,}: {times['ours']:.2f} s in {gigabytes:.2f} GB; "
        f"{times['eigsh'] / times['ours']:.1f}× eigsh, "
        f"{times['lobpcg'] / times['ours']:.1f}× lobpcg; "
        f"λ₁ differs by {abs(our_value - arpack_value):.0e}"
    )


def two_mode(rows: int, columns: int) -> None:
    """Both give the gradient in the matrix. Ours applies σ too, and checks its input."""
    matrix = nl.Bicluster().sample((rows, columns), 0.805).matrix[0].requires_grad_()
    sigma = nl.load_sigma("paper_tanh")

    def ours() -> None:
        value = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma)).value
        torch.autograd.grad(value, matrix)

    def svdvals() -> None:
        torch.autograd.grad(torch.linalg.svdvals(matrix)[0], matrix)

    times = race({"ours": ours, "svdvals": svdvals})
    print(
        f"two modes, {rows} × {columns}: {1e3 * times['ours']:.0f} ms, "
        f"{times['svdvals'] / times['ours']:.1f}× svdvals"
    )


def transform_step(n: int, batch_size: int, objective: str) -> None:
    """The forward and backward pass on a ready batch, which is all that a transform adds to."""
    data = nl.MatrixData(n=n, beta=1.0, samples=4 * batch_size, batch_size=batch_size)
    batch = next(iter(data.train_dataloader()))

    def step(learner: nl.SigmaLearner) -> None:
        learner.training_step(batch, 0).backward()

    steps = {
        transform: partial(step, nl.SigmaLearner(transform=transform, objective=objective))
        for transform in ("none", "learned")
    }
    times = race(steps, rounds=3)
    print(
        f"a step at {batch_size} × {n}, {objective}: "
        f"{times['learned'] / times['none']:.1f}× with a transform"
    )


def main() -> None:
    warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
    large_sparse(n=100_000, per_row=20)
    two_mode(rows=2000, columns=500)
    transform_step(n=100, batch_size=200, objective="bce")
    transform_step(n=400, batch_size=32, objective="bce")
    transform_step(n=1200, batch_size=8, objective="recovery")


if __name__ == "__main__":
    main()
