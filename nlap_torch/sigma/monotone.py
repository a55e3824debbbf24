"""Make a learned σ meet the theorem's assumptions: non-decreasing and bounded."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.base import WRAPPERS, Nonlinearity
from nlap_torch.sigma.families import Step, Table, Zero
from nlap_torch.sigma.functions import on_arrays
from nlap_torch.sigma.parts import parts
from nlap_torch.sigma.two_sided import with_sides

METHODS = ("isotonic", "running_max")


def monotonize(
    sigma: Callable[..., Any],
    method: str = "isotonic",
    low: float = -3.5,
    high: float = 3.5,
    points: int = 257,
    cdf: Callable[[np.ndarray], np.ndarray] = ndtr,
) -> Nonlinearity:
    """A non-decreasing σ that is constant outside [low, high], the range of the data.

    Nothing trains σ where no degree falls, yet a tail that keeps rising there would set β*.
    `isotonic` gives the nearest such σ in mean square over degrees with the distribution `cdf`;
    `running_max` gives the least one above σ. A step function stays one, and others become tables.
    A transform of the entries is left as it is, since the best one need not be monotone.

    >>> bumpy = Table([-1.0, 0.0, 1.0], [0.0, 2.0, 1.0])
    >>> monotonize(bumpy, "running_max", low=-1, high=1, points=3).y.tolist()
    [0.0, 2.0, 2.0]
    """
    require_choice("method", method, METHODS)
    if not (low < high and points >= 2):
        raise NlapError(f"Give low < high and 2 or more points; got {low}, {high} and {points}.")
    if (family := getattr(sigma, "family", None)) in WRAPPERS:
        sides = [monotonize(side, method, low, high, points, cdf) for side in parts(sigma).sides]
        return with_sides(sigma, sides)
    if isinstance(sigma, Zero) and family == "zero":
        return sigma
    if isinstance(sigma, Step) and family == "step":
        knots = np.array([knot for knot in sigma.arguments()["knots"] if low < knot <= high])
        return Step(knots, _project(sigma.numpy(np.append(low, knots)), knots, method, cdf))
    x = np.linspace(low, high, points)
    return Table(x, _project(on_arrays(sigma)(x), (x[1:] + x[:-1]) / 2, method, cdf))


def _project(
    values: np.ndarray, borders: np.ndarray, method: str, cdf: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    if not np.isfinite(values).all():
        raise NlapError("σ is not finite on the range of the data. Train with a lower rate.")
    if method == "isotonic":
        weights = np.diff(cdf(borders), prepend=0, append=1)
        values = isotonic_regression(values, weights=np.maximum(weights, 1e-12)).x
    return np.maximum.accumulate(values)
