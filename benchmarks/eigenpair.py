"""The top eigenvalues and their gradient in the diagonal: float32, cold start, public functions.

python -m benchmarks.eigenpair [COUNT ...]    # by default the top one, and then the top four
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits
from torch import Tensor

import nlap_torch as nl
from benchmarks.timing import race, seconds

BATCH_BY_SIZE = {100: 200, 500: 32, 2000: 4}
ROUNDS = 3
LOBPCG_BATCH = 2
SPARSE_N = 100_000
SPARSE_DEGREES = (4, 10, 20)
# The loosest power of ten that meets the accuracy at every size.
ARPACK_TOLERANCE = 1e-5


class Answer(NamedTuple):
    """The top values (batch, count), and the gradient of their sum (batch, n)."""

    values: Tensor
    gradient: Tensor


Contenders = dict[str, Callable[[], Answer]]


def by_eigvalsh(matrices: Tensor, diagonals: Tensor, count: int) -> Answer:
    diagonals = diagonals.clone().requires_grad_()
    values = torch.linalg.eigvalsh(matrices + torch.diag_embed(diagonals))[:, -count:]
    (gradient,) = torch.autograd.grad(values.sum(), diagonals)
    return Answer(values.detach().flip(1), gradient)


def by_ours(matrices: Tensor, diagonals: Tensor, count: int, solver: str) -> Answer:
    diagonals = diagonals.clone().requires_grad_()
    if count == 1:
        values = nl.top_eigenpair(matrices, diagonals, solver).value
    else:
        values = nl.top_eigenpairs(matrices, diagonals, solver, count=count).values
    (gradient,) = torch.autograd.grad(values.sum(), diagonals)
    return Answer(values.detach().view(-1, count), gradient)


def by_lobpcg(matrices: Tensor, diagonals: Tensor, count: int) -> Answer:
    laplacians = matrices + torch.diag_embed(diagonals)
    values, vectors = torch.lobpcg(laplacians, k=count, tol=1e-6, niter=500)
    return Answer(values, vectors.square().sum(-1))


def by_scipy(
    matrices: Tensor,
    diagonals: Tensor,
    solve: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> Answer:
    """A loop over the batch."""
    values = []
    gradients = []
    for matrix, diagonal in zip(matrices.numpy(), diagonals.numpy(), strict=True):
        laplacian = matrix.copy()
        laplacian.flat[:: len(laplacian) + 1] += diagonal
        # The transpose is the same matrix in Fortran's order, which LAPACK need not copy.
        ascending, vectors = solve(laplacian.T)
        values.append(ascending[::-1])
        gradients.append(np.square(vectors).sum(1))
    return Answer(torch.tensor(np.array(values)), torch.tensor(np.array(gradients)))


def scipy_peers(matrices: Tensor, diagonals: Tensor, count: int) -> Contenders:
    n = matrices.shape[-1]
    arpack = partial(eigsh, k=count, which="LA", tol=ARPACK_TOLERANCE, rng=0)
    lapack = partial(eigh, subset_by_index=[n - count, n - 1], check_finite=False, overwrite_a=True)
    return {
        "eigsh": partial(by_scipy, matrices, diagonals, arpack),
        "syevr": partial(by_scipy, matrices, diagonals, lapack),
    }


def print_row(name: str, taken: float, answer: Answer, truth: Answer) -> None:
    solved = len(answer.values)
    value_error = (answer.values - truth.values[:solved]).abs().max()
    gradient_error = (answer.gradient - truth.gradient[:solved]).abs().sum(-1).max()
    print(
        f"  {name:<9}{1e3 * taken:9.1f} ms   "
        f"errors: λ {value_error:.0e}, gradient {gradient_error:.0e}"
    )


def compare(batch: int, n: int, count: int, device: str) -> None:
    matrices = nl.PlantedSubmatrix().sample(n, [0, 1.3] * (batch // 2), device=device).matrix
    diagonals = nl.load_sigma("paper_tanh")(matrices.sum(-1)).detach()
    truth = by_eigvalsh(matrices.double(), diagonals.double(), count)

    solvers: Contenders = {"eigvalsh": partial(by_eigvalsh, matrices, diagonals, count)}
    for name in ("auto", "lanczos", "fused") if device == "cuda" else ("auto", "lanczos"):
        solvers[name] = partial(by_ours, matrices, diagonals, count, name)
    lobpcg = partial(by_lobpcg, matrices[:LOBPCG_BATCH], diagonals[:LOBPCG_BATCH], count)
    from_scipy = scipy_peers(matrices, diagonals, count) if device == "cpu" else {}
    peers = {"lobpcg": lobpcg} | from_scipy
    answers = {name: work() for name, work in (solvers | peers).items()}

    times = race(solvers | from_scipy, ROUNDS)
    # lobpcg loops over the batch in Python for minutes, so it gets a few matrices, once.
    times["lobpcg"] = seconds(lobpcg) * batch / LOBPCG_BATCH
    # Small problems can be faster on one BLAS thread.
    with threadpool_limits(1, "blas"):
        for name, taken in race(from_scipy, ROUNDS).items():
            times[name] = min(times[name], taken)

    print(f"\nThe top {count} of {batch} × {n} on {device}")
    for name, answer in answers.items():
        print_row(name, times[name], answer, truth)
    fastest_peer = min(peers, key=lambda name: times[name])
    print(
        f"  auto: {times['eigvalsh'] / times['auto']:.1f}× eigvalsh, "
        f"{times[fastest_peer] / times['auto']:.1f}× {fastest_peer}"
    )
    print(f"  lanczos: {times['eigvalsh'] / times['lanczos']:.1f}× eigvalsh")


def compare_sparse(degree: int, count: int) -> None:
    """A random graph with a σ of its degrees. Its top eigenvalues are close together."""
    edges = sparse.random_array((SPARSE_N, SPARSE_N), density=degree / 2 / SPARSE_N, rng=0)
    graph = (((edges + edges.T) != 0) / degree**0.5).astype(np.float32)
    shifts = np.tanh(graph.sum(1) - degree**0.5, dtype=np.float32)
    laplacian = sparse.csr_array(graph + sparse.diags_array(shifts))
    listed = graph.tocoo()
    matrix = torch.sparse_coo_tensor(np.array(listed.coords), listed.data, check_invariants=False)

    def by_eigsh(laplacian: sparse.csr_array, tolerance: float) -> Answer:
        values, vectors = eigsh(laplacian, k=count, which="LA", tol=tolerance, rng=0)
        return Answer(
            torch.tensor(values).flip(0)[None], torch.tensor(vectors).square().sum(1)[None]
        )

    contenders: Contenders = {
        "auto": partial(by_ours, matrix.coalesce(), torch.from_numpy(shifts), count, "auto"),
        "eigsh": partial(by_eigsh, laplacian, ARPACK_TOLERANCE),
    }
    truth = by_eigsh(laplacian.astype(float), tolerance=1e-10)
    times = race(contenders, ROUNDS)
    with threadpool_limits(1, "blas"):
        times["eigsh"] = min(times["eigsh"], seconds(contenders["eigsh"]))
    print(f"\nThe top {count} of a sparse matrix of n = {SPARSE_N:,}, with {degree} entries a row")
    for name, work in contenders.items():
        print_row(name, times[name], work(), truth)
    print(f"  auto: {times['eigsh'] / times['auto']:.1f}× eigsh")


def main(counts: list[int]) -> None:
    devices = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]
    for count in counts:
        for device in devices:
            for n, batch in BATCH_BY_SIZE.items():
                compare(batch, n, count, device)
        for degree in SPARSE_DEGREES:
            compare_sparse(degree, count)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [1, 4])
