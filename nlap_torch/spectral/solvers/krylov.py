"""The Lanczos recurrence for a batch, in plain torch, with nothing read back by the host.

On a GPU each operation is a launch, so a step takes five: vectors keep the shape (batch, 1, n) that
`bmm` wants, and all views are made at once.
"""

import torch
from torch import Tensor
from torch.linalg import vecdot, vector_norm
from torch.nn.functional import pad

from nlap_torch.sigma.sides import Product

# A basis takes about this much memory, but has from so few to so many vectors whatever they take.
_BASIS_BYTES = 600_000_000
_LEAST_BASIS = 20
_MOST_BASIS = 400
# torch's own norm keeps one running sum, which loses half of float32's digits at n = 10⁶. It is
# used up to this n.
_SHORT = 10_000
# The tridiagonal matrix is squared so often between rescalings, which makes a round a power of 8.
_SQUARINGS_PER_ROUND = 3
# To be accurate, 8^rounds must separate eigenvalues that differ by the tolerance.
_ACCURATE_ROUNDS = {torch.float32: 6, torch.float64: 12}
_QUICK_ROUNDS = 4


def most_useful_steps(n: int) -> int:
    """Rounding can call for more than the n steps of exact arithmetic, though seldom for more."""
    return 2 * n + 8


def basis_limit(vector: Tensor) -> int:
    """How many steps are taken before a restart, where the matrix is small beside the basis."""
    fitting = _BASIS_BYTES // (vector.numel() * vector.element_size())
    return max(_LEAST_BASIS, min(_MOST_BASIS, fitting))


def norm(x: Tensor, out: Tensor | None = None) -> Tensor:
    """The length of each vector, with the last dimension kept."""
    if x.shape[-1] <= _SHORT:
        return vector_norm(x, dim=-1, keepdim=True, out=out)
    return torch.sqrt(x.square().sum(-1, keepdim=True), out=out)


def rayleigh(product: Product, vector: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalue that fits each unit vector best, and the pair's true residual."""
    image = product(vector)
    value = vecdot(vector, image).view(-1)
    error = image.addcmul_(value.view(*vector.shape[:-1], 1), vector, value=-1)
    return value, norm(error).view(-1)


class Krylov:
    """The Krylov spaces of a batch of unit start vectors (batch, 1, n).

    Attributes:
        basis: A zero vector, so that the first step is like any other, and then the Lanczos
            vectors: (steps + 2, batch, 1, n).
        alpha: The diagonal of the tridiagonal matrix, (batch, steps).
        beta: The entries beside it, and one more.
    """

    def __init__(self, start: Tensor) -> None:
        self.basis = torch.stack([torch.zeros_like(start), start])
        self.alpha = self.beta = start.new_empty(len(start), 0)

    @property
    def steps(self) -> int:
        """How many have been taken."""
        return self.alpha.shape[1]

    def advance(self, product: Product, steps: int, project: Product | None = None) -> None:
        """Take more steps. `project` keeps rounding errors from growing outside L's space."""
        known, batch, _, n = self.basis.shape
        basis = self.basis.new_empty(known + steps, batch, 1, n)
        basis[:known] = self.basis
        overlaps = basis.new_empty(steps, batch, 1, 2)
        norms = basis.new_empty(steps, batch, 1, 1)

        recent = basis[known - 2 :]
        vectors = recent.unbind()
        # Each step's last two vectors, which one product then takes out of the next.
        last_two = recent[:-1, :, 0].unfold(0, 2, 1)
        as_columns = last_two.unbind()
        as_rows = last_two.mT.unbind()
        overlap_at = overlaps.unbind()
        norm_at = norms.unbind()
        for step in range(steps):
            w = product(vectors[step + 1])
            overlap = torch.bmm(w, as_columns[step], out=overlap_at[step])
            w.baddbmm_(overlap, as_rows[step], alpha=-1)
            if project is not None:
                w = project(project(w))  # If most of w goes, the first leaves its rounding.
            torch.div(w, norm(w, out=norm_at[step]), out=vectors[step + 2])

        # Once the space is exhausted a norm is 0, and all that follows is NaN.
        self.basis = basis.nan_to_num_(0, 0, 0)
        self.alpha = torch.cat([self.alpha, overlaps[:, :, 0, 1].T], 1).nan_to_num_(0)
        self.beta = torch.cat([self.beta, norms.view(steps, batch).T], 1).nan_to_num_(0)

    def ritz(
        self, accurate: bool, least_scale: Tensor | None, tolerance: float
    ) -> tuple[Tensor, Tensor]:
        """The top Ritz vector (batch, 1, n), and about ‖L‖, which is at least `least_scale`.

        It is quicker if it need not be `accurate`, and a narrow gap then shows as a large residual.
        """
        beside = self.beta[:, :-1]
        row_sums = self.alpha.abs() + pad(beside, (1, 0)) + pad(beside, (0, 1))
        scale = row_sums.amax(-1)
        if least_scale is not None:
            scale = scale.maximum(least_scale)
        # A graph may have few distinct eigenvalues. Its space then ends early, and noise follows.
        is_past_the_end = (beside <= tolerance * scale[:, None]).cummax(-1).values
        alpha = torch.where(pad(is_past_the_end, (1, 0)), self.alpha[:, :1], self.alpha)
        above = torch.diag_embed(beside.masked_fill(is_past_the_end, 0), 1)
        tridiagonal = (above + above.mT).add_(torch.diag_embed(alpha))
        rounds = _ACCURATE_ROUNDS[tridiagonal.dtype] if accurate else _QUICK_ROUNDS
        weights = _top_eigenvector(tridiagonal, alpha, rounds)
        vector = torch.bmm(weights, self.basis[1:-1, :, 0].transpose(0, 1))
        return vector.div_(norm(vector)), scale

    def keep(self, items: Tensor) -> None:
        """Go on with some of the batch only."""
        self.basis = self.basis.index_select(1, items)
        self.alpha = self.alpha.index_select(0, items)
        self.beta = self.beta.index_select(0, items)


def _top_eigenvector(tridiagonal: Tensor, alpha: Tensor, rounds: int) -> Tensor:
    """From each matrix's power 8^rounds, by repeated squaring, which overwrites the matrix.

    Shifted by Gershgorin's bound the matrix is semidefinite with no negative entry, so squaring
    cancels nothing. A batched product is fast on every device, which a batched `eigh` is not.
    """
    lower_bound = (2 * alpha - tridiagonal.sum(-1)).amin(-1, keepdim=True)
    power = tridiagonal
    power.diagonal(0, 1, 2).sub_(lower_bound).clamp_min_(torch.finfo(power.dtype).tiny)
    spare = torch.empty_like(power)
    for _ in range(rounds):
        power /= power.amax((1, 2), keepdim=True)
        for _ in range(_SQUARINGS_PER_ROUND):
            torch.bmm(power, power, out=spare)
            power, spare = spare, power
    # Steps past convergence grow ghost copies of the top pair, which may cancel it in a sum. The
    # first row weights each copy by its share of the start vector, and ghosts have none.
    first_row = power[:, :1]
    return first_row / first_row.amax(-1, keepdim=True)
