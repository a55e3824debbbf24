"""Put message-passing layers before a σ, and tell them what block to look for."""

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, require_module
from nlap_torch.sigma.field import Degrees
from nlap_torch.sigma.layers import Layers
from nlap_torch.sigma.model import SigmaModel, as_model

# Transformed entries have long tails, which mislead the analytic layers. These make a layer less
# steep, and have it expect a block of twice the size.
_SOFT_LOG_GAIN = -0.3
_SOFT_LOG_SIZE = 0.7


def deepen(sigma: Nonlinearity, depth: int, beta: float, *, robust: bool = False) -> Nonlinearity:
    """Apply σ after several steps of message passing, in place of the degrees.

    The new layers are the analytic ones, and replace any that σ had. A transform is kept, and
    the layers allow for its gain. So is what a `FeatureField` has learned, and each layer uses it.

    Args:
        sigma: Any σ, with or without layers, a transform and two sides.
        depth: The number of products with the matrix before σ. 1 gives σ without layers.
        beta: The layers look for a block of β√n rows.
        robust: Whether the layers should bear a wrong size and a few corrupted rows.

    Returns:
        A σ for `sigma_laplacian`, `beta_star` and the rest. It shares its functions with `sigma`.

    Raises:
        NlapError: If `depth` is below 1, or `beta` is not positive.

    >>> import nlap_torch as nl
    >>> nl.deepen(nl.Tanh(1.7, 0.6), depth=3, beta=0.8).depth
    3
    """
    if depth < 1:
        raise NlapError(f"depth must be 1 or more; got {depth}. For plain PCA use the zero σ.")
    if depth == 1 and not isinstance(sigma, Nonlinearity):
        return sigma
    model = as_model(require_module(sigma))
    if not isinstance(model.field, Degrees | Layers):
        raise NlapError(f"The field {type(model.field).__name__} cannot be given layers.")
    if depth == 1 and not model.field.takes_features:
        return model.with_field(Degrees()).simplest()
    layers = (model.layers or Layers([], [], beta)).at_depth(depth).expecting(beta, robust=robust)
    if model.transform is None:
        return model.with_field(layers)
    return softened(model.with_field(layers.expecting(lift=model.assumed.lift)))


def softened(model: SigmaModel) -> SigmaModel:
    """σ with any layers set for transformed entries."""
    if model.layers is None:
        return model
    layers = model.layers.expecting()
    layers.log_gains.data.fill_(_SOFT_LOG_GAIN)
    layers.log_sizes.data.fill_(_SOFT_LOG_SIZE)
    return model.with_field(layers)


def tuned_to(
    sigma: Nonlinearity,
    beta: float,
    *,
    lift: float | None = None,
    balance: float | None = None,
    robust: bool | None = None,
) -> SigmaModel:
    """σ with any layers looking for a block of β√n rows. With no block, β = 0, they stay."""
    model = as_model(sigma)
    if model.layers is None or beta <= 0:
        return model
    return model.with_field(model.layers.expecting(beta, lift=lift, balance=balance, robust=robust))
