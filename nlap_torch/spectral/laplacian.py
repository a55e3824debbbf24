"""The σ-Laplacian of a user's tensor: checks and batch shapes around the builder."""

from collections.abc import Sequence

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Entrywise, Nonlinearity, array
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.sigma.fitted import NOTHING_FITTED, Fitted, Units
from nlap_torch.sigma.model import NEEDS_ITS_TRANSFORM, fitted_of, with_fitted
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.sides import by_side, joined
from nlap_torch.spectral.builder import Built, LaplacianBuilder, Prior
from nlap_torch.spectral.derivative import Context, VmapInfo
from nlap_torch.spectral.modes import is_eager
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.checks import (
    check_features,
    check_vector,
    require_finite_features,
)
from nlap_torch.spectral.operators.inputs import as_operator, is_sparse_batch, item_of, verified
from nlap_torch.spectral.operators.stored import Stored, TwoMode
from nlap_torch.spectral.units import Scales, converted, fits_better, units_to_apply, warn_of_scale


def sigma_laplacian(
    matrix: Tensor,
    sigma: Entrywise,
    prior: Tensor | None = None,
    *,
    two_mode: bool | None = None,
    features: Tensor | None = None,
) -> tuple[Tensor | Operator, Tensor]:
    """Build the σ-Laplacian, with σ's transform and layers if it has them.

    The result is differentiable in the matrix, the prior and σ's parameters.

    Args:
        matrix: Ŷ, dense or sparse, of shape (..., n, n) or (..., m, n). Its noise has mean 0 and
            variance 1/n, or 1/√(mn), as from `Ensemble.sample`. A σ that was trained on your own
            matrices takes them in your units, and converts them.
        sigma: Any σ, or any function that acts on each entry of a tensor.
        prior: A direction (..., n) that the signal is thought to lean towards; see
            `sigma_diagonal`.
        two_mode: Whether rows and columns are different things. By default they are if the
            matrix is rectangular or σ has two sides. Vectors then have m + n entries, rows first.
        features: Each row's features, (..., n, d), for a σ whose field takes them. They are in the
            units that it was trained on.

    Returns:
        The two arguments of `top_eigenpair`. They are the matrix after any conversion, transform
        and scale of its rows, and the diagonal (..., n) to add to it. The first is a tensor where
        one can hold it, else an operator.

    Raises:
        NlapError: If the matrix is not finite, or has one mode and is not symmetric, or if σ, the
            prior or the features do not fit it.

    >>> import nlap_torch as nl
    >>> Y = nl.PlantedSubmatrix().sample(100, beta=[0, 2]).matrix
    >>> null, planted = nl.top_eigenpair(*nl.sigma_laplacian(Y, nl.load_sigma("deep"))).value
    >>> bool(planted > null)
    True
    """
    builder = LaplacianBuilder.of(sigma)
    if two_mode is None:
        two_mode = len(builder.functions) == 2 or _is_rectangular(matrix)
    keeps_entries = builder.transform is None and not two_mode
    if keeps_entries and is_sparse_batch(matrix):
        return matrix, sigma_diagonal(matrix, sigma, prior, features=features)
    operator, batch_shape = as_operator(matrix, two_mode)
    # Adding this zero keeps torch.compile from dropping the check as dead code.
    zero = verified(operator)
    units = _units_for(operator, fitted_of(sigma))
    if isinstance(builder.field, NetworkField):
        _warn_if_misscaled(operator, fitted_of(sigma))
    operator = converted(operator, units)
    if features is not None:
        features = _as_features(features, builder, operator, batch_shape)
    if prior is None:
        flat = None if features is None else features.reshape(-1, *features.shape[-2:])
        built = builder.build(operator, features=flat)
        diagonal = built.laplacian.diagonal.reshape(*batch_shape, sum(operator.sides))
    else:
        built = _with_prior(builder, operator, batch_shape, prior, features)
        diagonal = built.laplacian.diagonal
    if built.scale is not None:  # Priors that share a matrix each scale it in their own way.
        batch_shape = diagonal.shape[:-1]
    elif keeps_entries and units is None:
        return matrix, diagonal + zero
    return _as_result(built.laplacian.matrix, (*batch_shape, *matrix.shape[-2:])), diagonal + zero


def _as_features(
    features: Tensor, builder: LaplacianBuilder, matrix: Operator, batch_shape: Sequence[int]
) -> Tensor:
    if not builder.field.takes_features:
        raise NlapError("This σ uses no features. Leave them out, or train with field=features.")
    check_features(features, matrix.entries, (*batch_shape, sum(matrix.sides)))
    if not is_eager():
        return features
    require_finite_features(features)
    if isinstance(builder.field, FieldWithUnits):
        builder.field.warn_of_other_units(array(features))
    return features


def _units_for(matrix: Operator, fitted: Fitted) -> Units | None:
    """The values are looked at only if there are units, and if torch lets them be."""
    if fitted.units is None or not is_eager():
        return fitted.units
    return units_to_apply([matrix], fitted)


def _warn_if_misscaled(matrix: Operator, fitted: Fitted) -> None:
    """For a model that was trained in the theory's units, and is apt to get a raw graph."""
    has_a_scale = fitted.units is None and fitted.extent is not None and is_eager()
    if has_a_scale and Scales.of([matrix]).mostly_outside(fitted.extent):
        warn_of_scale("These matrices are", None)


def _as_result(operator: Operator, shape: Sequence[int]) -> Tensor | Operator:
    """Stored matrices get the user's batch shape back, and a symmetric one is a plain tensor."""
    if not isinstance(operator, Stored):
        return operator
    entries = operator.entries.reshape(shape)
    return TwoMode(entries) if isinstance(operator, TwoMode) else entries


def sigma_diagonal(
    matrix: Tensor, sigma: Entrywise, prior: Tensor | None = None, *, features: Tensor | None = None
) -> Tensor:
    """The d for which matrix + diag(d) is the σ-Laplacian: σ(Ŷ1), after σ's layers if it has any.

    Args:
        matrix: A symmetric Ŷ (..., n, n), dense or sparse, whose noise has variance 1/n.
        sigma: Any σ without a transform, or any function that acts on each entry of a tensor.
        prior: A direction (..., n) that the signal is thought to lean towards, in place of all
            ones. Its scale does not matter. Where it is negative, so the signal is expected to be.
        features: Each row's features, (..., n, d), for a σ whose field takes them.

    Returns:
        d, of shape (..., n).

    Raises:
        NlapError: If σ has a transform, two sides or a scale, or the matrix is in units of your
            own, all of which need `sigma_laplacian`; or if the matrix is not finite and symmetric.

    >>> import torch
    >>> import nlap_torch as nl
    >>> nl.sigma_diagonal(torch.tensor([[0.0, 2.0], [2.0, 1.0]]), torch.square).tolist()
    [4.0, 9.0]
    """
    if LaplacianBuilder.of(sigma).transform is not None:
        raise NlapError(NEEDS_ITS_TRANSFORM)
    if not is_sparse_batch(matrix):
        _require_no_conversion(matrix, fitted_of(sigma))
        bare = _without_units(sigma)
        kept, diagonal = sigma_laplacian(matrix, bare, prior, two_mode=False, features=features)
        if kept is not matrix:
            raise NlapError(
                f"This σ's {type(LaplacianBuilder.of(sigma).field).__name__} scales the matrix's "
                "rows, so a diagonal is not enough. Use nl.sigma_laplacian, and give it sparse "
                "matrices one at a time."
            )
        return diagonal
    priors = None if prior is None else prior.expand(matrix.shape[:-1])
    diagonals = []
    for item in range(len(matrix)):
        own_prior = None if priors is None else priors[item]
        own = None if features is None else features[item]
        diagonals.append(sigma_diagonal(item_of(matrix, item), sigma, own_prior, features=own))
    return torch.stack(diagonals)


def _require_no_conversion(matrix: Tensor, fitted: Fitted) -> None:
    """A diagonal alone is of no use beside a matrix that is still in the user's units."""
    if fitted.units is None or not is_eager():
        return
    operator, _ = as_operator(matrix)
    as_given = Scales.of([operator])
    once_converted = Scales.of([converted(operator, fitted.units)])
    if as_given.mostly_outside(fitted.extent) or fits_better(once_converted, as_given, fitted):
        raise NlapError(
            "This σ converts matrices from the units that it was trained on, and this one needs "
            "that. Use nl.sigma_laplacian, which gives the converted matrix too, and give it "
            "sparse matrices one at a time."
        )


def _without_units(sigma: Entrywise) -> Entrywise:
    if isinstance(sigma, Nonlinearity) and fitted_of(sigma).units is not None:
        return with_fitted(sigma, NOTHING_FITTED)
    return sigma


def _is_rectangular(matrix: object) -> bool:
    return isinstance(matrix, Tensor) and matrix.shape[-2:-1] != matrix.shape[-1:]


def _with_prior(
    builder: LaplacianBuilder,
    operator: Operator,
    batch_shape: Sequence[int],
    prior: Tensor,
    features: Tensor | None,
) -> Built:
    sides = operator.sides
    entries = operator.entries
    prior = check_vector("prior", prior, entries, (*batch_shape, sum(sides)))
    prior = joined([unit_prior(part) for part in by_side(prior, sides)])
    signs = torch.ones_like(prior).masked_fill(prior < 0, -1)
    # Several priors may share one matrix, so the batch keeps its shape here.
    if isinstance(operator, Stored):
        operator = operator.with_tensors(entries.reshape(*batch_shape, *entries.shape[-2:]))
    return builder.build(operator, prior=Prior(prior.abs(), signs), features=features)


def unit_prior(prior: Tensor) -> Tensor:
    """Scale a prior to mean square 1, so that Ŷ·prior is standard normal under the null."""
    size = prior.abs().amax(-1, keepdim=True)
    _CheckSize.apply(size.detach())
    # Dividing by the largest entry first keeps the squares from overflowing.
    prior = prior / size
    return prior / prior.square().mean(-1, keepdim=True).sqrt()


class _CheckSize(torch.autograd.Function):
    """Of a prior's largest entry. Under vmap, only the inside of such a function sees values."""

    @staticmethod
    def forward(size: Tensor) -> None:
        if not size.isfinite().all():
            raise NlapError("prior holds NaN or infinity. Check what computed it.")
        if not (size > 0).all():
            raise NlapError("The prior is zero everywhere, so it has no direction. Leave it out.")

    @staticmethod
    def setup_context(ctx: Context, inputs: object, output: None) -> None:
        """There is nothing to differentiate."""

    @staticmethod
    def vmap(info: VmapInfo, dims: Sequence[int | None], size: Tensor) -> tuple[None, None]:
        return _CheckSize.apply(size), None
