"""Thresholds for a block in a rectangular matrix. Predictions, not theorems.

The block shifts its rows' sums by a, and its columns' sums by b. `threshold_curve` states when
that makes an outlier.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nlap_torch.ensembles.laws import as_law
from nlap_torch.ensembles.noises import NoiseLike
from nlap_torch.errors import NlapError
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.outline import Outline, as_outline
from nlap_torch.theory.arguments import FloatOrArray, shaped_like
from nlap_torch.theory.gain import own_gain
from nlap_torch.theory.quadrature import Quadrature
from nlap_torch.theory.roots import Margin, increasing_root, root_on_any_scale
from nlap_torch.theory.state_evolution import TwoShifts, last_two_mode_shifts

# A function of (a, b) that is positive where there is an outlier.
TwoModeMargin = Callable[[float, float], float]

# The ideal algorithms by name, and their depths. Message passing has no last layer, so a great
# depth stands for it.
_DEPTH_OF_IDEAL = {"floor": 1, "amp": 2000}


def threshold_curve(
    sigma: SigmaLike | Literal["floor", "amp"], a: ArrayLike, *, noise: NoiseLike | None = None
) -> FloatOrArray:
    """The boundary of the blocks that σ can find in a rectangular matrix. It is a prediction.

    An evenly raised block shifts its rows' sums by a standard deviations, and its columns' sums
    by b. Give each side's σ its own θ*, as in `bulk_edge`, and write f = 1/(θ* − σ). For a standard
    normal g, an outlier is predicted where::

        a·b·E[f_rows(a + g)]·E[f_columns(b + g)] > 1

    With a = b this is the equation of `beta_star`. Layers replace the shifts inside f by those
    that state evolution gives, and a transform multiplies a and b by its `gain`.

    Args:
        sigma: A bounded, non-decreasing σ, with one side or two. `"floor"` stands for the best
            pair of depth 1, and `"amp"` for ideal message passing.
        a: The shift of the rows' sums, or an array of them in any shape.
        noise: The law of the noise, as for `beta_star`. `"floor"` and `"amp"` ignore it.

    Returns:
        The least b that makes an outlier, as a float, or an array in the shape of `a`. It is 0 if
        that b is below 1e-12, and infinite if it is above 1000.

    Raises:
        AssumptionError: If σ or the noise breaks an assumption, as for `beta_star`.
        NlapError: If an `a` is not positive and finite, or `sigma` is some other name.

    >>> import nlap_torch as nl
    >>> round(float(nl.threshold_curve(lambda x: 0, 2.0)), 3)  # Plain SVD needs a·b > 1.
    0.5
    >>> round(float(nl.threshold_curve("floor", 2.0)), 3)
    0.068
    """
    row_shifts = np.asarray(a, float)
    if not (np.isfinite(row_shifts) & (row_shifts > 0)).all():
        raise NlapError(f"a must be positive and finite; got {a}.")  # type: ignore[str-bytes-safe]
    margin = _named_margin(sigma) if isinstance(sigma, str) else _margin(as_outline(sigma), noise)
    roots = [root_on_any_scale(partial(margin, shift)) for shift in row_shifts.ravel().tolist()]
    return shaped_like(row_shifts, roots)


def two_mode_threshold(outline: Outline, balance: float, noise: NoiseLike | None) -> float:
    """The threshold in β = √(ab), for blocks with b/a = `balance`."""
    return root_on_any_scale(_at_balance(_margin(outline, noise), balance))


def two_mode_floor(depth: int, balance: float) -> float:
    """The same for ideal layers and the best last σ."""
    return increasing_root(_at_balance(_ideal_margin(depth), balance))


def _at_balance(margin: TwoModeMargin, balance: float) -> Margin:
    tilt = math.sqrt(balance)
    return lambda beta: margin(beta / tilt, beta * tilt)


def _margin(outline: Outline, noise: NoiseLike | None) -> TwoModeMargin:
    law = as_law("delta")
    gain = own_gain(outline, law, noise)
    rows = Quadrature(outline.functions[0])
    columns = Quadrature(outline.functions[-1])

    def margin(a: float, b: float) -> float:
        first = TwoShifts(rows=a * gain, columns=b * gain)
        last = last_two_mode_shifts(first, outline.gains)
        of_rows = rows.margin(law, first.rows, last.rows)
        of_columns = columns.margin(law, first.columns, last.columns)
        return of_rows + of_columns

    return margin


def _named_margin(name: str) -> TwoModeMargin:
    if name not in _DEPTH_OF_IDEAL:
        raise NlapError(f"Give a σ, 'floor' or 'amp'; got {name!r}. nl.load_sigma reads names.")
    return _ideal_margin(_DEPTH_OF_IDEAL[name])


def _ideal_margin(depth: int) -> TwoModeMargin:
    """By Cauchy-Schwarz, the best σ for a shift μ has E f(μ + g) = exp(μ²/2)."""
    gains = [1.0] * (depth - 1)

    def margin(a: float, b: float) -> float:
        rows, columns = last_two_mode_shifts(TwoShifts(a, b), gains)
        return math.log(a * b) + (rows * rows + columns * columns) / 2

    return margin
