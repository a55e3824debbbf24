"""Batched Lanczos in plain torch, for any device.

Steps run in rounds. Within a round nothing is read back by the host; between rounds one transfer
says which matrices have converged, and those leave the batch.
"""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.linalg import vecdot

from nlap_torch.spectral.operator import Laplacian, Solution

Product = Callable[[Tensor], Tensor]

# A CPU is fastest on as many matrices as its last-level cache holds.
_CPU_CACHE_BYTES = 16 << 20


def _norm(x: Tensor) -> Tensor:
    """torch's own norm keeps one running sum, which loses half of float32's digits at n = 10⁶."""
    return vecdot(x, x).sqrt_().unsqueeze_(-1)


class Krylov:
    """The Lanczos recurrence for a batch of unit start vectors (batch, n)."""

    def __init__(self, start: Tensor, compress: bool = False) -> None:
        self.compress = compress
        self.basis = [start]
        self.alpha: list[Tensor] = []
        self.beta: list[Tensor] = []

    def advance(self, product: Product, steps: int) -> None:
        """Take more steps, without reading anything back from the device."""
        # A smaller norm may have underflowed, and dividing by it would blow the vector up.
        tiny = torch.finfo(self.basis[0].dtype).tiny ** 0.5
        for _ in range(steps):
            q = self.basis[-1]
            w = product(q)
            if self.beta:
                w.addcmul_(self.basis[-2], self.beta[-1], value=-1)
            alpha = vecdot(q, w).unsqueeze_(-1)
            w.addcmul_(q, alpha, value=-1)
            if self.compress:
                w -= w.mean(-1, keepdim=True)
            beta = _norm(w).clamp_min_(tiny)
            self.basis.append(w.div_(beta))
            self.alpha.append(alpha)
            self.beta.append(beta)

    def ritz_weights(self, close: bool = True) -> tuple[Tensor, Tensor, Tensor]:
        """The top Ritz vector in the basis, its estimated residual, and about ‖L‖.

        Without `close` it is quicker, and a narrow gap shows as a large residual.
        """
        alpha, beta = torch.cat(self.alpha, -1), torch.cat(self.beta, -1)
        radius = beta.clone()
        radius[:, 1:] += beta[:, :-1]
        scale = (alpha.abs() + radius).amax(-1)
        # To be close, 8^rounds must separate eigenvalues that differ by the tolerance.
        rounds = (6 if alpha.dtype == torch.float32 else 12) if close else 4
        weights = _top_vector(alpha, beta, radius, scale, rounds)
        estimate = beta[:, -1] * weights[:, -1]
        if not close:
            _, residual = rayleigh(partial(_tridiagonal_product, alpha, beta), weights)
            estimate = estimate.hypot(residual)
        return weights, estimate, scale

    def expand(self, weights: Tensor) -> Tensor:
        """The unit vector with these coordinates in the basis."""
        vector = torch.zeros_like(self.basis[0])
        for q, weight in zip(self.basis, weights.unsqueeze(-1).unbind(1), strict=False):
            vector.addcmul_(q, weight)
        return vector / _norm(vector)

    def keep(self, items: Tensor) -> None:
        """Go on with some of the batch only."""
        for history in (self.basis, self.alpha, self.beta):
            history[:] = torch.stack(history).index_select(1, items).unbind()


def _tridiagonal_product(alpha: Tensor, beta: Tensor, x: Tensor) -> Tensor:
    image = alpha * x
    image[:, 1:].addcmul_(beta[:, :-1], x[:, :-1])
    image[:, :-1].addcmul_(beta[:, :-1], x[:, 1:])
    return image


def _top_vector(alpha: Tensor, beta: Tensor, radius: Tensor, scale: Tensor, rounds: int) -> Tensor:
    """Top eigenvector of each tridiagonal matrix, from its power 8^rounds by repeated squaring.

    Shifted by Gershgorin's bound the matrix is semidefinite with no negative entry, so squaring
    cancels nothing. A batched product is fast on every device, which a batched `eigh` is not.
    """
    batch, m = alpha.shape
    power = alpha.new_zeros(batch, m, m)
    lowest = (alpha - radius).amin(-1, keepdim=True)
    power.diagonal(0, 1, 2).copy_((alpha - lowest) / scale[:, None])
    for side in (-1, 1):
        power.diagonal(side, 1, 2).copy_(beta[:, :-1] / scale[:, None])
    spare = torch.empty_like(power)
    for _ in range(rounds):
        power *= 1 / power.diagonal(0, 1, 2).sum(-1)[:, None, None]
        for _ in range(3):
            power, spare = torch.bmm(power, power, out=spare), power
    # Steps past convergence grow ghost copies of the top pair, which may cancel it in a sum. The
    # first row weights each copy by its share of the start vector, and ghosts have none.
    vector = power[:, 0]
    return vector / _norm(vector)


def rayleigh(product: Product, vector: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalue that fits each unit vector best, and the pair's true residual."""
    image = product(vector)
    value = vecdot(vector, image)
    return value, _norm(image - value[:, None] * vector)[:, 0]


def solve(operator: Laplacian, start: Tensor, tolerance: float, max_steps: int) -> Solution:
    """Top eigenpairs of a batch on any device."""
    operator = operator.gathered()
    batch, n = operator.diagonal.shape
    start = operator.project(start).expand(batch, n)
    start = start / _norm(start)
    size = max(1, _CPU_CACHE_BYTES // (n * n * start.element_size())) if start.is_cpu else batch
    parts = [
        _solve_chunk(Laplacian(matrix, diagonal, operator.compress), first, tolerance, max_steps)
        for matrix, diagonal, first in zip(
            operator.matrix.split(size),
            operator.diagonal.split(size),
            start.split(size),
            strict=True,
        )
    ]
    return Solution(*map(torch.cat, zip(*parts, strict=True)))


def _solve_chunk(operator: Laplacian, start: Tensor, tolerance: float, max_steps: int) -> Solution:
    batch, n = start.shape
    vector, scale = torch.empty_like(start), start.new_empty(batch)
    steps = torch.empty(batch, dtype=torch.long, device=start.device)
    live = torch.arange(batch, device=start.device)
    krylov, active = Krylov(start, operator.compress), operator
    # Eigenvalues at the edge of a random spectrum are n^(-2/3) apart, which takes n^(1/3) steps.
    pace = n ** (1 / 3)
    # Small batched products are fastest at multiples of 8.
    taken, more = 0, min(8 * round(pace), 40, n - operator.compress)
    while True:
        more = min(more, max_steps - taken)
        krylov.advance(active, more)
        weights, estimate, norm = krylov.ritz_weights(close=taken > 0)
        taken, more = taken + more, 8 * math.ceil(pace / 5)
        vector[live], scale[live], steps[live] = krylov.expand(weights), norm, taken + 1
        unfinished = (estimate > tolerance * norm).nonzero()[:, 0]
        if taken == max_steps or not len(unfinished):
            break
        if len(unfinished) < len(live):
            krylov.keep(unfinished)
            live, active = live[unfinished], active.select(unfinished).gathered()
    value, residual = rayleigh(operator, vector)
    return Solution(value, vector, residual, scale, steps)
