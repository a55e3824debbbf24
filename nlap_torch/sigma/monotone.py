"""Make a learned σ meet the theorem's assumptions: non-decreasing and bounded."""

import copy
from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr
from torch import Tensor

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Step, Table, Zero
from nlap_torch.sigma.functions import SigmaLike, on_arrays
from nlap_torch.sigma.model import SigmaModel, derived_from

METHODS = ("isotonic", "running_max", "none")
# The size of the table that a monotone σ is.
POINTS = 257
# Isotonic regression takes no zero weight, which a cell that no degree falls in would have.
_LEAST_WEIGHT = 1e-12


def monotonize(
    sigma: SigmaLike,
    method: str = "isotonic",
    low: float = -3.5,
    high: float = 3.5,
    points: int = POINTS,
    cdf: Callable[[np.ndarray], np.ndarray] = ndtr,
) -> Nonlinearity:
    """Make σ non-decreasing, and constant outside the range of the data.

    Nothing trains σ where no degree falls, yet a tail that keeps rising there would set β*.
    Layers and a transform stay as they are: the best transform need not be monotone.

    Args:
        sigma: Any σ, or any function of numbers, arrays or tensors.
        method: "isotonic" for the nearest such σ in mean square, or "running_max" for the least
            one above σ. "none" leaves its shape as it is, between `low` and `high`.
        low: Where the degrees start, in standard deviations.
        high: Where they end.
        points: The size of the table that is made.
        cdf: The distribution function of the degrees, which weights "isotonic". The default is
            the standard normal one.

    Returns:
        A `Step` for a step function, and otherwise a `Table`, behind any stages that σ had.

    Raises:
        NlapError: If σ is not finite between `low` and `high`.

    >>> import nlap_torch as nl
    >>> bumpy = nl.Table([-1.0, 0.0, 1.0], [0.0, 2.0, 1.0])
    >>> nl.monotonize(bumpy, "running_max", low=-1, high=1, points=3).y.tolist()
    [0.0, 2.0, 2.0]
    """
    require_choice("method", method, METHODS)
    if not (low < high and points >= 2):
        raise NlapError(f"Give low < high and 2 or more points; got {low}, {high} and {points}.")
    if isinstance(sigma, SigmaModel):
        if sigma.has_network and method != "none":
            raise NlapError("The σ of a NetworkField need not rise, and is never monotonized.")
        functions = [monotonize(one, method, low, high, points, cdf) for one in sigma.functions]
        return _with_own_field(sigma.with_functions(functions))
    # A subclass that changes the formula has another family, and is tabulated like any function.
    if isinstance(sigma, Zero) and sigma.family == Zero.family:
        return sigma
    if isinstance(sigma, Step) and sigma.family == Step.family:
        knots = np.array([knot for knot in sigma.arguments()["knots"] if low < knot <= high])
        values = sigma.numpy(np.append(low, knots))
        return derived_from(sigma, Step(knots, _project(values, knots, method, cdf)))
    x = np.linspace(low, high, points)
    borders = (x[1:] + x[:-1]) / 2
    return derived_from(sigma, Table(x, _project(on_arrays(sigma)(x), borders, method, cdf)))


def _with_own_field(model: SigmaModel) -> SigmaModel:
    """The field is copied, so that further training does not move the result."""
    kept = [value for module in model.field.modules() for value in vars(module).values()]
    # torch cannot copy an activation that a user's field has kept, unless it is detached.
    detached = {id(one): one.detach() for one in kept if isinstance(one, Tensor) and one.grad_fn}
    return model.with_field(copy.deepcopy(model.field, detached))


def _project(
    values: np.ndarray, borders: np.ndarray, method: str, cdf: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Non-decreasing values for the cells that lie between the `borders`."""
    if not np.isfinite(values).all():
        raise NlapError("σ is not finite on the range of the data. Train with a lower rate.")
    if method == "none":
        return values
    if method == "isotonic":
        weights = np.diff(cdf(borders), prepend=0, append=1)
        values = isotonic_regression(values, weights=np.maximum(weights, _LEAST_WEIGHT)).x
    return np.maximum.accumulate(values)
