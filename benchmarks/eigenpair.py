"""λ₁ and its gradient in the diagonal: float32, cold start, through the public function."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits
from torch import Tensor

import nlap_torch as nl
from benchmarks.timing import race, seconds

BATCH_BY_SIZE = {100: 200, 500: 32, 2000: 4}
ROUNDS = 3
# The loosest power of ten that meets the accuracy at every size.
ARPACK_TOLERANCE = 1e-5


class Answer(NamedTuple):
    """λ₁ (batch,), and its gradient (batch, n), which is the square of the eigenvector."""

    value: Tensor
    gradient: Tensor


Contenders = dict[str, Callable[[], Answer]]


def by_eigvalsh(matrices: Tensor, diagonals: Tensor) -> Answer:
    diagonals = diagonals.clone().requires_grad_()
    value = torch.linalg.eigvalsh(matrices + torch.diag_embed(diagonals))[:, -1]
    (gradient,) = torch.autograd.grad(value.sum(), diagonals)
    return Answer(value.detach(), gradient)


def by_top_eigenpair(matrices: Tensor, diagonals: Tensor, solver: str) -> Answer:
    diagonals = diagonals.clone().requires_grad_()
    value = nl.top_eigenpair(matrices, diagonals, solver).value
    (gradient,) = torch.autograd.grad(value.sum(), diagonals)
    return Answer(value.detach(), gradient)


def by_lobpcg(matrices: Tensor, diagonals: Tensor) -> Answer:
    value, vector = torch.lobpcg(matrices + torch.diag_embed(diagonals), k=1, tol=1e-6, niter=500)
    return Answer(value[:, 0], vector[..., 0] ** 2)


def by_scipy(
    matrices: Tensor,
    diagonals: Tensor,
    solve: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> Answer:
    """A loop over the batch."""
    values = []
    vectors = []
    for matrix, diagonal in zip(matrices.numpy(), diagonals.numpy(), strict=True):
        laplacian = matrix.copy()
        laplacian.flat[:: len(laplacian) + 1] += diagonal
        # The transpose is the same matrix in Fortran's order, which LAPACK need not copy.
        value, vector = solve(laplacian.T)
        values.append(value[0])
        vectors.append(vector[:, 0])
    return Answer(torch.tensor(np.array(values)), torch.tensor(np.array(vectors)) ** 2)


def scipy_peers(matrices: Tensor, diagonals: Tensor) -> Contenders:
    last = matrices.shape[-1] - 1
    arpack = partial(eigsh, k=1, which="LA", tol=ARPACK_TOLERANCE, rng=0)
    lapack = partial(eigh, subset_by_index=[last, last], check_finite=False, overwrite_a=True)
    return {
        "eigsh": partial(by_scipy, matrices, diagonals, arpack),
        "syevr": partial(by_scipy, matrices, diagonals, lapack),
    }


def print_row(name: str, taken: float, answer: Answer, truth: Answer) -> None:
    value_error = (answer.value - truth.value).abs().max()
    gradient_error = (answer.gradient - truth.gradient).abs().sum(-1).max()
    print(
        f"  {name:<9}{1e3 * taken:9.1f} ms   "
        f"errors: λ₁ {value_error:.0e}, gradient {gradient_error:.0e}"
    )


def compare(batch: int, n: int, device: str) -> None:
    matrices = nl.PlantedSubmatrix().sample(n, [0, 1.3] * (batch // 2), device=device).matrix
    diagonals = nl.load_sigma("paper_tanh")(matrices.sum(-1)).detach()
    truth = by_eigvalsh(matrices.double(), diagonals.double())

    solvers: Contenders = {
        "eigvalsh": partial(by_eigvalsh, matrices, diagonals),
        "auto": partial(by_top_eigenpair, matrices, diagonals, "auto"),
        "lanczos": partial(by_top_eigenpair, matrices, diagonals, "lanczos"),
    }
    if device == "cuda":
        solvers["fused"] = partial(by_top_eigenpair, matrices, diagonals, "fused")
    lobpcg = partial(by_lobpcg, matrices, diagonals)
    from_scipy = scipy_peers(matrices, diagonals) if device == "cpu" else {}
    peers = {"lobpcg": lobpcg} | from_scipy
    answers = {name: work() for name, work in (solvers | peers).items()}

    times = race(solvers | from_scipy, ROUNDS)
    # lobpcg loops over the batch in Python for seconds, so once is enough.
    times["lobpcg"] = seconds(lobpcg)
    # Small problems can be faster on one BLAS thread.
    with threadpool_limits(1, "blas"):
        for name, taken in race(from_scipy, ROUNDS).items():
            times[name] = min(times[name], taken)

    print(f"\n{batch} × {n} on {device}")
    for name, answer in answers.items():
        print_row(name, times[name], answer, truth)
    fastest_peer = min(peers, key=lambda name: times[name])
    print(
        f"  auto: {times['eigvalsh'] / times['auto']:.1f}× eigvalsh, "
        f"{times[fastest_peer] / times['auto']:.1f}× {fastest_peer}"
    )
    print(f"  lanczos: {times['eigvalsh'] / times['lanczos']:.1f}× eigvalsh")


def main() -> None:
    devices = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]
    for device in devices:
        for n, batch in BATCH_BY_SIZE.items():
            compare(batch, n, device)


if __name__ == "__main__":
    main()
