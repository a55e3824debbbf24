"""λ₁ and its gradient in the diagonal: float32, cold start, through the public function."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits
from torch import Tensor

import nlap_torch as nl
from benchmarks.timing import race, seconds

Answer = tuple[Tensor, Tensor]


def by_autograd(top: Callable[[Tensor, Tensor], Tensor], y: Tensor, d: Tensor) -> Answer:
    d = d.clone().requires_grad_()
    value = top(y, d)
    return value.detach(), torch.autograd.grad(value.sum(), d)[0]


def eigvalsh(y: Tensor, d: Tensor) -> Tensor:
    return torch.linalg.eigvalsh(y + torch.diag_embed(d))[:, -1]


def ours(solver: str, y: Tensor, d: Tensor) -> Tensor:
    return nl.top_eigenpair(y, d, solver).value


def by_scipy(solve: Callable[[np.ndarray], tuple], y: Tensor, d: Tensor) -> Answer:
    """A loop over the batch. The gradient is the eigenvector's square."""

    def one(item: int) -> tuple:
        matrix = y[item].numpy().copy()
        matrix.flat[:: len(matrix) + 1] += d[item].numpy()
        return solve(matrix.T)

    values, vectors = zip(*map(one, range(len(y))), strict=True)
    return torch.tensor(np.array(values))[:, 0], torch.tensor(np.array(vectors))[..., 0] ** 2


def lobpcg(y: Tensor, d: Tensor) -> Answer:
    value, vector = torch.lobpcg(y + torch.diag_embed(d), k=1, tol=1e-6, niter=500)
    return value[:, 0], vector[..., 0] ** 2


def compare(batch: int, n: int, device: str) -> None:
    y = nl.PlantedSubmatrix().sample(n, [0, 1.3] * (batch // 2), device=device).matrix
    d = nl.load_sigma("paper_tanh")(y.sum(-1)).detach()
    truth = by_autograd(eigvalsh, y.double(), d.double())
    solvers = {
        "eigvalsh": partial(by_autograd, eigvalsh, y, d),
        "auto": partial(by_autograd, partial(ours, "auto"), y, d),
        "lanczos": partial(by_autograd, partial(ours, "lanczos"), y, d),
    }
    peers = {"lobpcg": partial(lobpcg, y, d)}
    if device == "cpu":
        # ARPACK's tolerance is the loosest power of ten that meets the accuracy at every size.
        arpack = partial(eigsh, k=1, which="LA", tol=1e-5, rng=0)
        lapack = partial(eigh, subset_by_index=[n - 1, n - 1], check_finite=False, overwrite_a=True)
        peers |= {
            "eigsh": partial(by_scipy, arpack, y, d),
            "syevr": partial(by_scipy, lapack, y, d),
        }
    answers = {name: work() for name, work in (solvers | peers).items()}
    looped = {name: work for name, work in peers.items() if name != "lobpcg"}
    # lobpcg loops over the batch in Python for seconds, so once is enough.
    times = race(solvers | looped, rounds=3) | {"lobpcg": seconds(peers["lobpcg"])}
    with threadpool_limits(1, "blas"):  # Small problems can be faster on one BLAS thread.
        single = race(looped, rounds=3)
    times |= {name: min(times[name], taken) for name, taken in single.items()}
    print(f"\n{batch} × {n} on {device}")
    for name, (value, gradient) in answers.items():
        errors = (
            float((value - truth[0]).abs().max()),
            float((gradient - truth[1]).abs().sum(-1).max()),
        )
        print(
            f"  {name:<9}{1e3 * times[name]:9.1f} ms   errors: λ₁ {errors[0]:.0e}, gradient "
            f"{errors[1]:.0e}"
        )
    fastest = min(peers, key=times.__getitem__)
    print(
        f"  auto: {times['eigvalsh'] / times['auto']:.1f}× eigvalsh, "
        f"{times[fastest] / times['auto']:.1f}× {fastest}"
    )
    print(f"  lanczos: {times['eigvalsh'] / times['lanczos']:.1f}× eigvalsh")


if __name__ == "__main__":
    for place in ["cpu", *["cuda"] * torch.cuda.is_available()]:
        for size in ((200, 100), (32, 500), (4, 2000)):
            compare(*size, place)
