"""The σ-Laplacian of a matrix: at any depth, after any transform, with one mode or two."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma import messages
from nlap_torch.sigma.parts import parts
from nlap_torch.sigma.sides import Product, balanced, by_side, joined
from nlap_torch.sigma.transformed import ONLY_A_PART
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.checks import check_vector
from nlap_torch.spectral.operators.inputs import as_operator, is_sparse_batch, item_of, verified
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.operators.transformed import transform_entries

Entrywise = Callable[[Tensor], Tensor]
_NODES = 161


def sigma_laplacian(
    matrix: Tensor, sigma: Entrywise, prior: Tensor | None = None, *, two_mode: bool | None = None
) -> tuple[Tensor | Operator, Tensor]:
    """The two arguments of `top_eigenpair`, with σ's transform and layers if it has them.

    `matrix` is dense or sparse, on the scale of `Ensemble.sample`. If it is rectangular, or σ has
    two sides, or `two_mode` says so, its rows and columns are different things, and vectors hold
    the rows and then the columns. The first result is a tensor where one can hold it.

    >>> import nlap_torch as nl
    >>> Y = nl.PlantedSubmatrix().sample(100, beta=[0, 2]).matrix
    >>> null, planted = nl.top_eigenpair(*sigma_laplacian(Y, nl.load_sigma("deep"))).value
    >>> bool(planted > null)
    True
    """
    transformed, _, sides = parts(sigma)
    if two_mode is None:
        rectangular = isinstance(matrix, Tensor) and matrix.shape[-2:-1] != matrix.shape[-1:]
        two_mode = len(sides) == 2 or rectangular
    if is_sparse_batch(matrix) and not (transformed or two_mode):
        return matrix, sigma_diagonal(matrix, sigma, prior)
    operator, shape = as_operator(matrix, two_mode)
    zero = verified(operator)
    if transformed:
        operator, sigma = transform_entries(operator, transformed.transform), transformed.last
    whole: Tensor | Operator = operator
    if isinstance(operator, Stored):
        entries = operator.entries.reshape(matrix.shape)
        whole = TwoMode(entries) if two_mode else entries
    elif not (transformed or two_mode):
        whole = matrix
    return whole, _diagonal(operator, shape, sigma, prior) + zero


def sigma_diagonal(matrix: Tensor, sigma: Entrywise, prior: Tensor | None = None) -> Tensor:
    """The d for which matrix + diag(d) is the σ-Laplacian of Ŷ = `matrix` (..., n, n).

    For an ordinary σ this is σ(Ŷ1); a deep σ runs its layers first. A `prior` v (..., n) is a
    direction that the signal is thought to lean towards, in place of 1. Its scale does not
    matter, and where it is negative the signal is expected to be negative too.

    >>> sigma_diagonal(torch.tensor([[0.0, 2.0], [2.0, 1.0]]), torch.square).tolist()
    [4.0, 9.0]
    """
    if parts(sigma).transformed:
        raise NlapError(ONLY_A_PART)
    if not is_sparse_batch(matrix):
        return sigma_laplacian(matrix, sigma, prior, two_mode=False)[1]
    priors = [None] * len(matrix) if prior is None else prior.expand(matrix.shape[:-1])
    return torch.stack([sigma_diagonal(item_of(matrix, i), sigma, v) for i, v in enumerate(priors)])


def laplacian_of(matrix: Operator, sigma: Entrywise) -> Laplacian:
    """`sigma_laplacian` for a flat batch whose entries are trusted."""
    if transformed := parts(sigma).transformed:
        matrix = transform_entries(matrix, transformed.transform)
    x = field(sigma, matrix, matrix.sides, degrees_of(matrix))
    return Laplacian(matrix, apply_sides(sigma, x, matrix.sides))


def _diagonal(
    operator: Operator, shape: tuple[int, ...], sigma: Entrywise, prior: Tensor | None
) -> Tensor:
    sides, entries = operator.sides, operator.entries
    if prior is None:
        return laplacian_of(operator, sigma).diagonal.reshape(*shape, sum(sides))
    prior = check_vector("prior", prior, entries, (*shape, sum(sides)))
    prior = joined([unit_prior(part) for part in by_side(prior, sides)])
    signs = torch.ones_like(prior).masked_fill(prior < 0, -1)
    # Several priors may share one matrix, so the batch keeps its shape here.
    if isinstance(operator, Stored):
        operator = operator.over(entries.reshape(*shape, *entries.shape[-2:]))

    def product(x: Tensor) -> Tensor:
        return signs * operator(signs * x)

    degrees = balanced(product(prior.abs()), sides)
    return apply_sides(sigma, field(sigma, product, sides, degrees, prior.abs()), sides)


def unit_prior(prior: Tensor) -> Tensor:
    """Scale a prior to mean square 1, so that Ŷ·prior is standard normal under the null."""
    size = prior.abs().amax(-1, keepdim=True)
    if not size.isfinite().all():
        raise NlapError("prior holds NaN or infinity. Check what computed it.")
    if not (size > 0).all():
        raise NlapError("The prior is zero everywhere, so it has no direction. Leave it out.")
    prior = prior / size
    return prior / prior.square().mean(-1, keepdim=True).sqrt()


def degrees_of(matrix: Operator) -> Tensor:
    """Row sums, and then column sums if there are two modes, each standard normal under the
    null.
    """
    entries = matrix.gathered().entries
    if isinstance(matrix, Dense):
        return entries.sum(-1)
    if isinstance(matrix, TwoMode):
        return balanced(torch.cat([entries.sum(-1), entries.sum(-2)], -1), matrix.sides)
    return balanced(matrix(entries.new_ones(1, sum(matrix.sides))), matrix.sides)


def field(
    sigma: Any, product: Product, sides: Sequence[int], degrees: Tensor, prior: Tensor | None = None
) -> Tensor:
    """What σ is applied to: the degrees, after the layers if σ has any."""
    if not (deep := parts(sigma).deep):
        return degrees
    block = messages.Expected.of(deep, sides)
    gains, sizes = deep.log_gains.exp().to(degrees), deep.log_sizes.exp().to(degrees)
    state = messages.cold_start(degrees, block, prior)
    for layer in range(deep.depth - 1):
        learned = gains[layer], sizes[layer]
        state = messages.step(lambda x: balanced(product(x), sides), state, block, learned)
    return state.field


def apply_sides(sigma: Any, x: Tensor, sides: Sequence[int]) -> Tensor:
    """σ's entrywise part on a field. One function serves both sides of a rectangular matrix."""
    functions = parts(sigma).sides
    if len(sides) == 1:
        if len(functions) == 2:
            raise NlapError("This σ is for rectangular matrices. Use its .rows for a square one.")
        return functions[0](x)
    rows, columns = by_side(x, sides)
    offset = row_offset(functions[0], functions[-1], sides, x)[0]
    return torch.cat([functions[0](rows) + offset, functions[-1](columns)], -1)


def row_offset(
    rows: Entrywise, columns: Entrywise, sides: Sequence[int], like: Tensor
) -> tuple[Tensor, Tensor]:
    """The constant that lets each side's σ work as in the square case, and the bulk's edge.

    With θ and G = E[1/(θ − σ(g))] from the square case, the rows need λ − offset = θ + √(n/m)·G′
    and the columns λ = θ′ + √(m/n)·G.
    """
    nodes = torch.linspace(-5, 5, _NODES, dtype=like.dtype, device=like.device)
    weights = (-nodes.square() / 2).softmax(0)
    values = torch.stack([rows(nodes), columns(nodes)])
    # Newton's method on the sum to the power −½, which is concave, climbs without overshooting.
    theta = (values + weights.sqrt()).amax(-1, keepdim=True)
    for _ in range(6):
        inverse = 1 / (theta - values)
        squares, cubes = (inverse.pow(power) @ weights[:, None] for power in (2, 3))
        theta = theta + squares * (squares.sqrt() - 1) / cubes
    mean, ratio = (1 / (theta - values)) @ weights, math.sqrt(sides[0] / sides[1])
    edge = theta[1, 0] + ratio * mean[0]
    return edge - theta[0, 0] - mean[1] / ratio, edge
