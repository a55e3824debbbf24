"""Batched Lanczos in plain torch, for any device.

Steps run in rounds. Within a round nothing is read back by the host; between rounds one transfer
says which matrices have converged, and those leave the batch. On a GPU each operation is a launch,
so a step takes five: vectors keep the shape that `bmm` wants, and all views are made at once.
"""

import math

import torch
from torch import Tensor
from torch.linalg import vecdot, vector_norm

from nlap_torch.sigma.sides import Product
from nlap_torch.spectral.operators.base import Laplacian, Solution

RESTARTS = 8
_BASIS_BYTES = 600_000_000
# A CPU is fastest on as many matrices as its last-level cache holds.
_CPU_CACHE_BYTES = 16 << 20
# torch's own norm keeps one running sum, which loses half of float32's digits at n = 10⁶.
_SHORT = 10_000


def basis_limit(vector: Tensor) -> int:
    """How many steps are taken before a restart, where the matrix is small beside the basis."""
    return max(20, min(400, _BASIS_BYTES // (vector.numel() * vector.element_size())))


def chunks(operator: Laplacian) -> list[tuple[Laplacian, slice]]:
    """The batch in parts that suit the device, each with its place in the whole."""
    batch, entries = len(operator.diagonal), operator.matrix.entries
    size = max(1, _CPU_CACHE_BYTES // max(1, entries.shape[1:].numel() * entries.element_size()))
    if size >= batch or not entries.is_cpu:
        return [(operator, slice(None))]
    places = [slice(first, first + size) for first in range(0, batch, size)]
    return [(operator.select(torch.arange(batch)[place]), place) for place in places]


def _norm(x: Tensor, out: Tensor | None = None) -> Tensor:
    if x.shape[-1] <= _SHORT:
        return vector_norm(x, dim=-1, keepdim=True, out=out)
    return torch.sqrt(x.square().sum(-1, keepdim=True), out=out)


class Krylov:
    """The Lanczos recurrence for a batch of unit start vectors (batch, 1, n)."""

    def __init__(self, start: Tensor) -> None:
        # Behind the start is a zero vector, so that the first step is like any other.
        self.basis = torch.stack([torch.zeros_like(start), start])
        self.alpha = self.beta = start.new_empty(len(start), 0)

    def advance(self, product: Product, steps: int) -> None:
        """Take more steps, without reading anything back from the device."""
        known, batch, _, n = self.basis.shape
        basis = self.basis.new_empty(known + steps, batch, 1, n)
        basis[:known] = self.basis
        fresh = basis[known - 2 :]
        vectors, pairs = fresh.unbind(), fresh[:-1, :, 0].unfold(0, 2, 1)
        overlaps, norms = basis.new_empty(steps, batch, 1, 2), basis.new_empty(steps, batch, 1, 1)
        views = (t.unbind() for t in (pairs, pairs.mT, overlaps, norms))
        for q, following, columns, rows, overlap, norm in zip(
            vectors[1:], vectors[2:], *views, strict=False
        ):
            w = product(q)
            w.baddbmm_(torch.bmm(w, columns, out=overlap), rows, alpha=-1)
            torch.div(w, _norm(w, norm), out=following)
        # Once the space is exhausted a norm is 0, and all that follows is NaN.
        self.basis = basis.nan_to_num_(0, 0, 0)
        self.alpha = torch.cat([self.alpha, overlaps[:, :, 0, 1].T], 1).nan_to_num_(0)
        self.beta = torch.cat([self.beta, norms.view(steps, batch).T], 1).nan_to_num_(0)

    def ritz(self, close: bool = True) -> tuple[Tensor, Tensor]:
        """The top Ritz vector (batch, 1, n), and about ‖L‖.

        Without `close` it is quicker, and a narrow gap shows as a large residual.
        """
        side = torch.diag_embed(self.beta[:, :-1], 1)
        small = (side + side.mT).add_(torch.diag_embed(self.alpha))
        scale = small.abs().sum(-1).amax(-1)
        # To be close, 8^rounds must separate eigenvalues that differ by the tolerance.
        rounds = (6 if small.dtype == torch.float32 else 12) if close else 4
        weights = _top_vector(small, self.alpha, rounds)
        vector = torch.bmm(weights, self.basis[1:-1, :, 0].transpose(0, 1))
        return vector.div_(_norm(vector)), scale

    def keep(self, items: Tensor) -> None:
        """Go on with some of the batch only."""
        self.basis = self.basis.index_select(1, items)
        self.alpha, self.beta = self.alpha.index_select(0, items), self.beta.index_select(0, items)


def _top_vector(small: Tensor, alpha: Tensor, rounds: int) -> Tensor:
    """Top eigenvector of each tridiagonal matrix, from its power 8^rounds by repeated squaring.

    Shifted by Gershgorin's bound the matrix is semidefinite with no negative entry, so squaring
    cancels nothing. A batched product is fast on every device, which a batched `eigh` is not.
    """
    lowest = (2 * alpha - small.sum(-1)).amin(-1, keepdim=True)
    power, spare = small, torch.empty_like(small)
    power.diagonal(0, 1, 2).sub_(lowest)
    for _ in range(rounds):
        power /= power.amax((1, 2), keepdim=True)
        for _ in range(3):
            power, spare = torch.bmm(power, power, out=spare), power
    # Steps past convergence grow ghost copies of the top pair, which may cancel it in a sum. The
    # first row weights each copy by its share of the start vector, and ghosts have none.
    first = power[:, :1]
    return first / first.amax(-1, keepdim=True)


def rayleigh(product: Product, vector: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalue that fits each unit vector best, and the pair's true residual."""
    image = product(vector)
    value = vecdot(vector, image).view(-1)
    error = image.addcmul_(value.view(*vector.shape[:-1], 1), vector, value=-1)
    return value, _norm(error).view(-1)


def solve(operator: Laplacian, start: Tensor, tolerance: float, max_steps: int) -> Solution:
    """Top eigenpairs of a batch on any device."""
    start = operator.project(start)
    start = (start / _norm(start)).expand_as(operator.diagonal)[:, None]
    parts = [
        _solve_chunk(part, start[place], tolerance, max_steps) for part, place in chunks(operator)
    ]
    return parts[0] if len(parts) == 1 else Solution(*map(torch.cat, zip(*parts, strict=True)))


def _solve_chunk(operator: Laplacian, start: Tensor, tolerance: float, max_steps: int) -> Solution:
    n = start.shape[-1]
    krylov, product = Krylov(start), operator.on_rows()
    limit = max_steps if operator.matrix.explicit else basis_limit(start)
    # Eigenvalues at the edge of a random spectrum are n^(-2/3) apart, which takes n^(1/3) steps.
    pace = n ** (1 / 3)
    # Small batched products are fastest at multiples of 8.
    taken, more = 0, min(8 * round(pace), 56, n - operator.compress, limit, max_steps)
    whole, live = None, None
    while True:
        krylov.advance(product, more)
        vector, scale = krylov.ritz(close=taken > 0)
        value, residual = rayleigh(product, vector)
        taken += more
        steps = torch.full((len(value),), taken + 1, device=value.device)
        found = Solution(value, vector[:, 0], residual, scale, steps)
        if whole is None or live is None:
            whole = found
        else:
            for kept, newer in zip(whole, found, strict=True):
                kept.index_copy_(0, live, newer)
        unfinished = (residual > 2 * tolerance * scale).nonzero()[:, 0]
        if taken >= max_steps or not len(unfinished):
            return whole
        more = min(8 * math.ceil(pace / 5), max_steps - taken, limit)
        if krylov.alpha.shape[1] + more > limit:
            krylov = Krylov(vector)
        if len(unfinished) <= len(value) // 2:
            krylov.keep(unfinished)
            live = unfinished if live is None else live.index_select(0, unfinished)
            product = operator.select(live).on_rows()
