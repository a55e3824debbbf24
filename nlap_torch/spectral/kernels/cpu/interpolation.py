"""Linear interpolation of `values` on an even grid from `low` to `high`, constant outside it."""

import numpy as np

from nlap_torch.jit import kernel


@kernel(allocates=False)
def interpolate(
    values: np.ndarray, low: float, high: float, x: np.ndarray, out: np.ndarray
) -> None:
    """Write the function's value at each x."""
    cells = len(values) - 1
    rate = cells / (high - low)
    for i in range(len(x)):
        cell, fraction = _locate((x[i] - low) * rate, cells)
        out[i] = values[cell] + fraction * (values[cell + 1] - values[cell])


@kernel(allocates=False)
def interpolate_backward(
    values: np.ndarray,
    low: float,
    high: float,
    x: np.ndarray,
    by_out: np.ndarray,
    by_value: np.ndarray,
    by_x: np.ndarray,
) -> None:
    """From the gradient in the output, add to the one in `values`, and write the one in x."""
    cells = len(values) - 1
    rate = cells / (high - low)
    for i in range(len(x)):
        cell, fraction = _locate((x[i] - low) * rate, cells)
        by_value[cell] += (1 - fraction) * by_out[i]
        by_value[cell + 1] += fraction * by_out[i]
        inside = 1.0 if low <= x[i] <= high else 0.0
        by_x[i] = inside * by_out[i] * rate * (values[cell + 1] - values[cell])


@kernel(allocates=False, inner=True)
def _locate(position: float, cells: int) -> tuple[int, float]:
    """A cell of the grid and how far along it. NaN stays NaN, in a valid cell."""
    cell = int(min(position, cells - 1)) if position > 0 else 0
    fraction = position - cell
    if fraction < 0:
        fraction = 0.0
    elif fraction > 1:
        fraction = 1.0
    return cell, fraction
