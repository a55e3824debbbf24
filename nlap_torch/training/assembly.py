"""One σ out of the parts that a learner is given, and its transform fitted to the problem."""

from typing import Any

import torch

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.base import Nonlinearity, as_nonlinearity
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.parts import parts
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.sigma.transformed import KNOTS, Transformed, clipped_identity
from nlap_torch.sigma.two_sided import TwoSided
from nlap_torch.theory.gain import bounded_ratio, gain

TRANSFORMS = ("none", "learned", "likelihood")


def assemble(sigma: Any, transform: Any) -> Nonlinearity:
    """A pair is for rows and columns. The transform's noise is filled in by `adapt`."""
    if isinstance(sigma, tuple | list) and len(sigma) == 2:
        sigma = TwoSided(*(assemble(side, None) for side in sigma))
    elif sigma is None or not callable(sigma):
        sigma = MLP() if sigma is None else load_sigma(sigma)
    sigma = as_nonlinearity(sigma)
    if isinstance(transform, str):
        require_choice("transform", transform, TRANSFORMS)
    if transform is None or transform == "none":
        return sigma
    function: Nonlinearity
    if isinstance(transform, str):
        function = clipped_identity().requires_grad_(transform == "learned")
    else:
        function = as_nonlinearity(transform, "The transform")
    return Transformed(sigma, function, {"name": "gaussian"})


def adapt(sigma: Nonlinearity, ensemble: Ensemble, n: float, likelihood: bool) -> None:
    """Tell σ's transform the noise and the shift. With `likelihood`, set it from them too."""
    if not (transformed := parts(sigma).transformed):
        return
    if ensemble.noise_law.name == "sign" and type(ensemble).plant is not Ensemble.plant:
        raise NlapError("A graph has two values only, so no transform helps. Use transform=none.")
    if len(ensemble.law.atoms) > 1:
        raise NlapError(
            "A transform is for a block whose entries are raised alike. Use ensemble=submatrix or "
            "bicluster, or transform=none."
        )
    transformed.noise, transformed.shift = ensemble.noise_law.description(), float(ensemble.shift)
    if likelihood:
        ratio = bounded_ratio(ensemble.noise_law, KNOTS, n, ensemble.shift)
        transformed.transform.y.data.copy_(torch.from_numpy(ratio))
    refresh_lift(sigma)


def refresh_lift(sigma: Nonlinearity) -> None:
    """Layers need to know how far the block is raised, which changes as the transform learns."""
    transformed, deep, _ = parts(sigma)
    if transformed:
        factor = gain(transformed.transform, transformed.noise, transformed.shift)
        transformed.lift = transformed.shift * max(factor, 0.05)
        if deep:
            deep.lift = transformed.lift
