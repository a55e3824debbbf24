"""A user's own function as a table, which loads without their code."""

from typing import Any

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.functions import on_arrays

_REACH = 60.0
_TOLERANCE = 1e-6
_MAX_POINTS = 20_000


def tabulate(function: Any) -> Table:
    """Cells on [−60, 60] are halved until a line fits each to 1e-6 of the function's size."""
    evaluate = on_arrays(function)
    x = np.sinh(np.linspace(-1, 1, 401) * np.arcsinh(_REACH))
    y = evaluate(x)
    if not np.isfinite(y).all():
        raise NlapError(
            f"σ({x[~np.isfinite(y)][0]:.3g}) is not finite, so σ cannot be saved. Bound it, or "
            "pass it through nl.monotonize."
        )
    size = np.ptp(y[np.abs(x) < 5])
    for _ in range(20):
        middle = (x[1:] + x[:-1]) / 2
        values = evaluate(middle)
        rough = np.abs(values - (y[1:] + y[:-1]) / 2) > _TOLERANCE * (size + np.abs(values))
        if not rough.any() or len(x) + rough.sum() > _MAX_POINTS:
            break
        places = np.flatnonzero(rough) + 1
        x, y = np.insert(x, places, middle[rough]), np.insert(y, places, values[rough])
    # Rounding must not make a rising function fall, which the theory would refuse.
    rising = np.maximum.accumulate(y)
    return Table(x, rising if (rising - y).max() <= _TOLERANCE * size else y)
