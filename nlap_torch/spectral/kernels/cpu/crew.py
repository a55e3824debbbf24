"""The product with a packed matrix, shared with the threads that have no matrix of their own.

A leader opens a round, and whoever is there takes its bands by ticket, the leader included. So
nobody waits for a thread that has not started, and the sum does not depend on who took what.
"""

from functools import lru_cache

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.packed import (
    add_scaled,
    aligned,
    row_offsets,
    scaled_copy,
    sweep,
)
from nlap_torch.spectral.kernels.cpu.simd import (
    announce,
    fma,
    lanes,
    load,
    observe,
    splat,
    store,
    take_ticket,
)

_NEXT, _DONE, _DISMISSED = range(3)
# A smaller band takes less time than handing it to another core.
LEAST_BAND = 100_000


@lru_cache(maxsize=16)
def layout(n: int, split: int, width: int, threads: int) -> tuple[int, np.ndarray]:
    """The packed size, and bands of about equal size for so many threads at most."""
    offsets = row_offsets(n, split, width)
    count = max(1, min(threads, int(offsets[-1]) // LEAST_BAND))
    cuts = np.searchsorted(offsets, np.linspace(0, offsets[-1], count + 1))
    bands = np.stack([4 * cuts[:-1], 4 * cuts[1:], offsets[cuts[:-1]]], 1).astype(np.intp)
    return int(offsets[-1]), bands


def meeting_places(
    leaders: int, count: int, padded: int, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Each leader's signals and scratch vectors, for `count` bands."""
    signals = np.zeros((leaders, 16), np.intp)  # Far enough apart to share no cache line.
    signals[:, _NEXT] = count
    parts = aligned(leaders, (count + 2) * padded, dtype)
    parts.fill(0)
    return signals, parts.reshape(leaders, -1, padded)


@kernel(allocates=False, inner=True)
def multiply(crew: tuple, diagonal: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y = L·x, as the leader. `crew` is (packed, n, split, bands, signals, parts)."""
    packed, n, split, bands, signals, parts = crew
    rows = parts[-1]
    if len(bands) == 1:
        sweep(packed, n, split, bands[0], x, y, rows)
    else:
        scaled_copy(1, x, parts[-2])
        announce(signals, _DONE, 0)
        announce(signals, _NEXT, 0)
        while observe(signals, _DONE) < len(bands):
            _take_band(crew)
        scaled_copy(1, parts[0], y)
        for band in range(1, len(bands)):
            add_scaled(1, parts[band], y)
    one = splat(x, 1)
    for column in range(0, len(y), lanes(y)):
        both = fma(load(rows, column), one, load(y, column))
        store(y, column, fma(load(diagonal, column), load(x, column), both))


@kernel(allocates=False, inner=True)
def assist(crew: tuple) -> None:
    """Take bands until the leader has no more matrices."""
    while not observe(crew[4], _DISMISSED):
        _take_band(crew)


@kernel(allocates=False, inner=True)
def dismiss(crew: tuple) -> None:
    """Let those who assist go."""
    announce(crew[4], _DISMISSED, 1)


@kernel(allocates=False, inner=True)
def _take_band(crew: tuple) -> None:
    packed, n, split, bands, signals, parts = crew
    if observe(signals, _NEXT) < len(bands):
        band = take_ticket(signals[_NEXT:])
        if band < len(bands):
            sweep(packed, n, split, bands[band], parts[-2], parts[band], parts[-1])
            take_ticket(signals[_DONE:])
