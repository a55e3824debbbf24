"""Y·r and Yᵀ·r in one pass over Y. They show whether Y is symmetric, without a transpose."""

from functools import partial

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.atomic import new_queue, take_next
from nlap_torch.spectral.kernels.cpu.simd import fma, lanes, load, splat, store, total
from nlap_torch.threads import on_all_threads


def agree_both_ways(matrices: np.ndarray, probe: np.ndarray, tolerance: float) -> bool:
    """Whether rᵀ·Y is Y·r, for contiguous matrices (batch, n, n) and a probe r (n).

    `tolerance` is relative to the largest entry of Y·r. NaN and infinity never agree.
    """
    products = np.zeros((2, *matrices.shape[:2]), matrices.dtype)
    agree = np.zeros(len(matrices), bool)
    work = partial(_compare_products, new_queue(), matrices, probe, tolerance, products, agree)
    on_all_threads(work, most=len(matrices))
    return bool(agree.all())


@kernel(allocates=False)
def _compare_products(
    queue: np.ndarray,
    matrices: np.ndarray,
    probe: np.ndarray,
    tolerance: float,
    products: np.ndarray,
    agree: np.ndarray,
) -> None:
    item = take_next(queue)
    while item < len(matrices):
        left = products[0, item]
        right = products[1, item]
        _multiply(matrices[item], probe, left, right)
        agree[item] = _are_close(left, right, tolerance)
        item = take_next(queue)


@kernel(inline=True)
def _are_close(left: np.ndarray, right: np.ndarray, tolerance: float) -> bool:
    largest = 0.0
    for i in range(len(right)):
        largest = max(largest, abs(right[i]))
    close = 0
    for i in range(len(right)):
        close += abs(left[i] - right[i]) <= tolerance * largest
    return close == len(right) and largest < np.inf


@kernel(inline=True)
def _multiply(matrix: np.ndarray, probe: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Add rᵀ·Y to `left`, and write Y·r to `right`."""
    n = len(probe)
    width = lanes(probe)
    in_vectors = n - n % width
    # Two rows at a time. A last odd one is paired with itself, at no weight.
    for upper in range(0, n, 2):
        lower = min(upper + 1, n - 1)
        upper_weight = probe[upper]
        lower_weight = probe[lower] * probe.dtype.type(lower - upper)
        upper_sums = lower_sums = splat(probe, 0)
        for at in range(0, in_vectors, width):
            upper_entries = load(matrix, upper * n + at)
            lower_entries = load(matrix, lower * n + at)
            across = load(probe, at)
            upper_sums = fma(upper_entries, across, upper_sums)
            lower_sums = fma(lower_entries, across, lower_sums)
            down = fma(upper_entries, splat(probe, upper_weight), load(left, at))
            down = fma(lower_entries, splat(probe, lower_weight), down)
            store(left, at, down)
        upper_total = total(upper_sums)
        lower_total = total(lower_sums)
        for column in range(np.uintp(in_vectors), np.uintp(n)):
            upper_entry = matrix[upper, column]
            lower_entry = matrix[lower, column]
            upper_total += upper_entry * probe[column]
            lower_total += lower_entry * probe[column]
            left[column] += upper_entry * upper_weight + lower_entry * lower_weight
        right[upper] = upper_total
        right[lower] = lower_total
