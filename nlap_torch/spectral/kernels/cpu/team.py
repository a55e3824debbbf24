"""The product with a packed matrix, shared by a team of threads.

A team's leader solves one matrix after another. Its other members are the threads that have no
matrix of their own. The matrix is cut into bands of rows, and for each product the leader opens a
queue of these, from which every member that is there takes, the leader included. So nobody waits
for a thread that has not started, and the sum does not depend on who took what. Whoever finds
the queue empty yields its core, which the thread that it waits for may need.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.atomic import (
    atomic_increment,
    atomic_load,
    atomic_store,
    yield_core,
)
from nlap_torch.spectral.kernels.cpu.packed import BAND, PANEL_ROWS, multiply_band, panel_offsets
from nlap_torch.spectral.kernels.cpu.simd import fma, lanes, load, splat, store
from nlap_torch.spectral.kernels.cpu.vectors import (
    add_scaled,
    aligned_empty,
    lane_count,
    padded_length,
    scaled_copy,
)

# A band with fewer entries takes less time than handing it to another core.
LEAST_BAND = 100_000
# Where a team's counters are in its `signals`.
_NEXT_BAND = 0
_BANDS_DONE = 1
DISMISSED = 2
# With this many to a team, the counters of two teams share no cache line.
_SIGNALS = 16
# Unused entries after each vector of a team. A core fetches ahead of what it writes, and would
# otherwise take the next team's vector from another core at every product.
SPACING = 256


class Team(NamedTuple):
    """What a team's threads share. From `new_teams`, all after `bands` have a row for each team."""

    n: int
    split: int
    bands: np.ndarray
    packed: np.ndarray
    signals: np.ndarray
    # The vector x of the product in hand.
    operand: np.ndarray
    # T·x, of which each band writes its own rows.
    by_row: np.ndarray
    # Bᵀ·x for each band B. These overlap, so the leader adds them up.
    by_column: np.ndarray


def new_teams(count: int, threads_each: int, n: int, split: int, dtype: np.dtype) -> Team:
    """The memory of `count` teams. They may have fewer bands than threads, and need no more."""
    width = lane_count(dtype)
    packed_size, bands = _cut_into_bands(n, split, width, threads_each, LEAST_BAND)
    # The columns' part of a split vector starts anywhere, so its last load may run further.
    length = padded_length(n + width if split else n, dtype)
    signals = np.zeros((count, _SIGNALS), np.intp)
    signals[:, _NEXT_BAND] = len(bands)  # The queue is empty until the first product.
    vectors = aligned_empty((2, count, length + SPACING), dtype)
    vectors.fill(0)
    return Team(
        n=n,
        split=split,
        bands=bands,
        packed=aligned_empty((count, packed_size), dtype),
        signals=signals,
        operand=vectors[0],
        by_row=vectors[1],
        by_column=aligned_empty((count, len(bands), length), dtype),
    )


@lru_cache(maxsize=16)
def _cut_into_bands(
    n: int, split: int, width: int, most: int, least: int
) -> tuple[int, np.ndarray]:
    """The packed size, and at `most` so many bands of equal size, about `least` or more."""
    offsets = panel_offsets(n, split, width)
    packed_size = int(offsets[-1])
    count = max(1, min(most, packed_size // least))
    cuts = np.searchsorted(offsets, np.linspace(0, packed_size, count + 1))
    bands = np.empty(count, BAND)
    bands["first_row"] = PANEL_ROWS * cuts[:-1]
    bands["end_row"] = PANEL_ROWS * cuts[1:]
    bands["offset"] = offsets[cuts[:-1]]
    return packed_size, bands


@kernel(inline=True)
def team_at(teams: Team, number: int) -> Team:
    """One of the teams."""
    length = teams.by_column.shape[-1]
    return Team(
        n=teams.n,
        split=teams.split,
        bands=teams.bands,
        packed=teams.packed[number],
        signals=teams.signals[number],
        operand=teams.operand[number, :length],
        by_row=teams.by_row[number, :length],
        by_column=teams.by_column[number],
    )


@kernel(inline=True)
def multiply(team: Team, diagonal: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y = (T + Tᵀ + diag(diagonal))·x, as the leader."""
    if len(team.bands) == 1:
        _multiply_band(team, 0, x, y)
    else:
        _share_product(team, x, y)
    one = splat(x, 1)
    for at in range(0, len(y), lanes(y)):
        off_diagonal = fma(load(team.by_row, at), one, load(y, at))
        store(y, at, fma(load(diagonal, at), load(x, at), off_diagonal))


@kernel(inline=True)
def assist(team: Team) -> None:
    """Take bands until the leader has no more matrices."""
    while not atomic_load(team.signals, DISMISSED):
        _take_band(team)


@kernel(inline=True)
def dismiss(team: Team) -> None:
    """Let those who assist go."""
    atomic_store(team.signals, DISMISSED, 1)


@kernel(allocates=False, inner=True)
def _share_product(team: Team, x: np.ndarray, y: np.ndarray) -> None:
    """y = Tᵀ·x, and `by_row` = T·x."""
    scaled_copy(1.0, x, team.operand)
    atomic_store(team.signals, _BANDS_DONE, 0)
    atomic_store(team.signals, _NEXT_BAND, 0)
    while atomic_load(team.signals, _BANDS_DONE) < len(team.bands):
        _take_band(team)
    scaled_copy(1.0, team.by_column[0], y)
    for band in range(1, len(team.bands)):
        add_scaled(1.0, team.by_column[band], y)


@kernel(allocates=False, inner=True)
def _take_band(team: Team) -> None:
    # Looking first keeps the threads that wait from writing to the counter.
    if atomic_load(team.signals, _NEXT_BAND) >= len(team.bands):
        yield_core()
        return
    band = atomic_increment(team.signals, _NEXT_BAND)
    if band < len(team.bands):
        _multiply_band(team, band, team.operand, team.by_column[band])
        atomic_increment(team.signals, _BANDS_DONE)


@kernel(inline=True)
def _multiply_band(team: Team, band: int, x: np.ndarray, by_column: np.ndarray) -> None:
    multiply_band(
        packed=team.packed,
        n=team.n,
        split=team.split,
        band=team.bands[band],
        x=x,
        by_column=by_column,
        by_row=team.by_row,
    )
