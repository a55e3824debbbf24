"""One model out of the parts that a learner is given, and its transform fitted to the problem."""

import copy
from collections.abc import Sequence

import torch

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.ensembles.noises import Sign
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.base import Entrywise, Nonlinearity, as_nonlinearity
from nlap_torch.sigma.field import Degrees, Field
from nlap_torch.sigma.fitted import NOTHING_FITTED
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.sigma.storage import SigmaSource, load_sigma
from nlap_torch.sigma.transform import KNOTS, clipped_identity
from nlap_torch.theory.gain import bounded_ratio, gain

TRANSFORMS = ("none", "learned", "likelihood")
# Layers need a positive lift, also while a transform that is still learning hides the block.
_LEAST_GAIN = 0.05

OneSigma = SigmaSource | Entrywise | None
GivenSigma = OneSigma | Sequence[OneSigma]
GivenTransform = str | Entrywise | None


def assemble(
    sigma: GivenSigma, transform: GivenTransform, field: Field | None = None
) -> SigmaModel:
    """A pair of σ is for rows and columns. The transform's noise is filled in by `adapt`."""
    assembled = copy.copy(as_model(_as_sigma(sigma)))  # It shares the stages with what was given.
    assembled.fitted = NOTHING_FITTED  # It will see other data.
    if field is not None:
        assembled = _behind(field, assembled)
    if isinstance(transform, str):
        require_choice("transform", transform, TRANSFORMS)
    if transform is None or transform == "none":
        return assembled
    function: Nonlinearity
    if isinstance(transform, str):
        function = clipped_identity().requires_grad_(transform == "learned")
    else:
        function = as_nonlinearity(transform, "The transform")
    return assembled.with_transform(function)


def _behind(field: Field, model: SigmaModel) -> SigmaModel:
    if not isinstance(field, Field):
        raise NlapError(f"field must be an nl.Field, such as nl.FeatureField(8); got {field!r}.")
    if not isinstance(model.field, Degrees):
        raise NlapError(
            "This σ has layers or a field already. Give a plain σ beside field, and for layers "
            "with features nl.FeatureField(d, depth=T)."
        )
    return model.with_field(field)


def _as_sigma(sigma: GivenSigma) -> Nonlinearity:
    if sigma is None:
        return MLP()
    if isinstance(sigma, tuple | list) and len(sigma) == 2:
        return SigmaModel([_as_sigma(side) for side in sigma])
    if callable(sigma):
        return as_nonlinearity(sigma)
    return load_sigma(sigma)  # type: ignore[arg-type]  # It refuses other sequences itself.


def adapt(model: SigmaModel, ensemble: Ensemble, n: float, likelihood: bool) -> None:
    """Tell σ's transform the noise and the shift. With `likelihood`, set it from them too."""
    if model.transform is None:
        return
    is_graph = isinstance(ensemble.noise_law, Sign) and type(ensemble).plant is not Ensemble.plant
    if is_graph or ensemble.sparse_degree is not None:
        raise NlapError("A graph has two values only, so no transform helps. Use transform=none.")
    if len(ensemble.law.atoms) > 1 or ensemble.balanced_signs:
        raise NlapError(
            "A transform is for a block whose entries are raised alike. Use ensemble=submatrix or "
            "bicluster, or transform=none."
        )
    model.assumed.noise = ensemble.noise_law.description()
    model.assumed.shift = float(ensemble.shift)
    if likelihood:
        ratio = bounded_ratio(ensemble.noise_law, KNOTS, n, ensemble.shift)
        model.transform.get_parameter("y").data.copy_(torch.from_numpy(ratio))
    refresh_lift(model)


def refresh_lift(model: SigmaModel) -> None:
    """Layers need to know how far the block is raised, which changes as the transform learns."""
    if model.transform is None:
        return
    factor = gain(model.transform, model.assumed.noise, model.assumed.shift)
    set_lift(model, model.assumed.shift * max(factor, _LEAST_GAIN))


def set_lift(model: SigmaModel, lift: float) -> None:
    """The transform's record and the layers after it must agree."""
    model.assumed.lift = lift
    if model.layers is not None:
        model.layers.lift = lift
