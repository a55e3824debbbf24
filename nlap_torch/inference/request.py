"""The arguments that `find` and `detect` share, checked and loaded."""

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.inference.standardise import Standardised, require_structure, robust
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.prior import read_prior
from nlap_torch.readers.read import read
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.storage import SigmaSource, load_sigma
from nlap_torch.spectral.diagonal import unit_prior


@dataclass(frozen=True)
class Request:
    """The matrix as `given`, the `network` that is searched, its Ŷ, σ and the prior."""

    given: Network
    network: Network
    operator: Standardised
    sigma: Nonlinearity
    prior: Tensor | None


def prepare(data: Any, sigma: SigmaSource, prior: Any, reading: dict[str, Any]) -> Request:
    """Read and standardise. σ loads first, so that a mistyped name fails at once."""
    for name in reading.keys() - {field.name for field in fields(ReadOptions)}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    options, loaded = ReadOptions(**reading), load_sigma(sigma)
    given = read(data, options)
    require_structure(given)
    network = robust(given)
    operator, direction = Standardised(network.matrix), None
    if prior is not None:
        weights = torch.from_numpy(read_prior(prior, given.labels, options))
        direction = unit_prior(weights[None]).to(operator.dtype)
    return Request(given, network, operator, loaded, direction)


def require_count(name: str, value: Any, least: int) -> None:
    """Refuse anything but None or a whole number from `least` up."""
    if value is not None and not (isinstance(value, Integral) and int(value) >= least):
        raise NlapError(f"{name} must be a whole number, {least} or more; got {value!r}.")
