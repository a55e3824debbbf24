"""A user's own function as a table, which loads without their code."""

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.functions import SigmaLike, on_arrays

# The table spans ± this, in standard deviations, with its first points closest around 0.
_REACH = 60.0
_FIRST_POINTS = 401
# A line must fit each cell to this fraction of the function's range where degrees usually fall.
_TOLERANCE = 1e-6
_USUAL_REACH = 5
# No line ever fits the cell that holds a jump, so these end the halving.
_MAX_HALVINGS = 20
_MAX_POINTS = 20_000


def tabulate(function: SigmaLike) -> Table:
    """Halve each cell until a line fits the function on it."""
    evaluate = on_arrays(function)
    x = np.sinh(np.linspace(-1, 1, _FIRST_POINTS) * np.arcsinh(_REACH))
    y = evaluate(x)
    if not np.isfinite(y).all():
        raise NlapError(
            f"σ({x[~np.isfinite(y)][0]:.3g}) is not finite, so σ cannot be saved. Bound it, or "
            "pass it through nl.monotonize."
        )
    size = np.ptp(y[np.abs(x) < _USUAL_REACH])
    for _ in range(_MAX_HALVINGS):
        middles = (x[1:] + x[:-1]) / 2
        values = evaluate(middles)
        errors = np.abs(values - (y[1:] + y[:-1]) / 2)
        rough = errors > _TOLERANCE * (size + np.abs(values))
        if not rough.any() or len(x) + rough.sum() > _MAX_POINTS:
            break
        places = np.flatnonzero(rough) + 1
        x = np.insert(x, places, middles[rough])
        y = np.insert(y, places, values[rough])
    # Rounding must not make a rising function fall, which the theory would refuse.
    rising = np.maximum.accumulate(y)
    falls_by_rounding_only = (rising - y).max() <= _TOLERANCE * size
    return Table(x, rising if falls_by_rounding_only else y)
