"""The diagonal of a σ-Laplacian, at any depth and for any prior direction."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.deep import Deep
from nlap_torch.spectral import messages
from nlap_torch.spectral.checks import check_matrix, check_vector
from nlap_torch.spectral.lanczos import Product
from nlap_torch.spectral.operator import multiply

Entrywise = Callable[[Tensor], Tensor]


def sigma_diagonal(matrix: Tensor, sigma: Entrywise, prior: Tensor | None = None) -> Tensor:
    """The d for which matrix + diag(d) is the σ-Laplacian of Ŷ = `matrix` (..., n, n).

    For an ordinary σ this is σ(Ŷ1); a deep σ runs its layers first. A `prior` v (..., n) is a
    direction that the signal is thought to lean towards, in place of 1. Its scale does not
    matter, and where it is negative the signal is expected to be negative too.

    >>> sigma_diagonal(torch.tensor([[0.0, 2.0], [2.0, 1.0]]), torch.square).tolist()
    [4.0, 9.0]
    """
    check_matrix(matrix)
    if prior is None:
        return sigma(field(sigma, partial(multiply, matrix), matrix.sum(-1)))
    prior = unit_prior(check_vector("prior", prior, matrix))
    signs = torch.ones_like(prior).masked_fill(prior < 0, -1)

    def product(x: Tensor) -> Tensor:
        return signs * multiply(matrix, signs * x)

    return sigma(field(sigma, product, product(prior.abs()), prior.abs()))


def unit_prior(prior: Tensor) -> Tensor:
    """Scale a prior to mean square 1, so that Ŷ·prior is standard normal under the null."""
    size = prior.abs().amax(-1, keepdim=True)
    if not (size > 0).all():
        raise NlapError("The prior is zero everywhere, so it has no direction. Leave it out.")
    prior = prior / size
    return prior / prior.square().mean(-1, keepdim=True).sqrt()


def field(
    sigma: Entrywise, product: Product, degrees: Tensor, prior: Tensor | None = None
) -> Tensor:
    """What σ is applied to: the degrees, after the layers if σ has any."""
    if not isinstance(sigma, Deep):
        return degrees
    state = messages.cold_start(degrees, sigma.beta, prior)
    gains, sizes = sigma.log_gains.exp().to(degrees), sigma.log_sizes.exp().to(degrees)
    for learned in zip(gains, sizes, strict=True):
        state = messages.step(product, state, sigma.beta, learned)
    return state.field
