"""Swap the ends of a graph's edges at random, which keeps every degree.

The set of edges is a hash table with linear probing: several times faster than Numba's own.
"""

import numpy as np

from nlap_torch.jit import kernel

_EMPTY = -1
# The table is a power of two long, with at least so many slots for each edge.
_SLOTS_PER_EDGE = 4
_FEWEST_SLOTS = 16
# 2⁶⁴ over the golden ratio, the multiplier of Fibonacci hashing.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@kernel()
def swap_ends(
    ends: np.ndarray,
    barred: np.ndarray,
    n: int,
    two_mode: bool,
    attempts: int,
    rng: np.random.Generator,
) -> None:
    """Turn edges a–b and c–d into a–d and c–b, unless that makes a loop or repeats an edge.

    `ends` has shape (edges, 2), and is changed in place. No edge is put on the `barred` pairs.
    """
    slots = _FEWEST_SLOTS
    while slots < _SLOTS_PER_EDGE * (len(ends) + len(barred)):
        slots *= 2
    table = np.full(slots, _EMPTY, np.int64)
    for edge in range(len(ends)):
        _insert(table, _key(ends[edge, 0], ends[edge, 1], n))
    for pair in range(len(barred)):
        _insert(table, _key(barred[pair, 0], barred[pair, 1], n))

    for _ in range(attempts):
        edge, end = divmod(int(2 * len(ends) * rng.random()), 2)
        other_edge, other_end = divmod(int(2 * len(ends) * rng.random()), 2)
        if two_mode:  # Only ends of one kind change places.
            other_end = end
        a = ends[edge, end]
        b = ends[edge, 1 - end]
        c = ends[other_edge, other_end]
        d = ends[other_edge, 1 - other_end]
        if a == d or c == b or _holds(table, _key(a, d, n)) or _holds(table, _key(c, b, n)):
            continue
        _remove(table, _key(a, b, n))
        _remove(table, _key(c, d, n))
        _insert(table, _key(a, d, n))
        _insert(table, _key(c, b, n))
        ends[edge, 1 - end] = d
        ends[other_edge, 1 - other_end] = b


@kernel(allocates=False, inner=True)
def _key(u: int, v: int, n: int) -> int:
    return min(u, v) * n + max(u, v)


@kernel(allocates=False, inner=True)
def _home(table: np.ndarray, key: int) -> np.int64:
    """The slot at which the probing for a key begins."""
    mixed = np.uint64(key) * _MULTIPLIER
    return np.int64(mixed >> np.uint64(32)) & (len(table) - 1)


@kernel(allocates=False, inner=True)
def _slot(table: np.ndarray, key: int) -> np.int64:
    """Where a key is, or where it would go."""
    slot = _home(table, key)
    while table[slot] != _EMPTY and table[slot] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel(allocates=False, inner=True)
def _holds(table: np.ndarray, key: int) -> bool:
    return table[_slot(table, key)] != _EMPTY


@kernel(allocates=False, inner=True)
def _insert(table: np.ndarray, key: int) -> None:
    table[_slot(table, key)] = key


@kernel(allocates=False, inner=True)
def _remove(table: np.ndarray, key: int) -> None:
    """Later keys move back into the hole where they can, so that probing still finds them."""
    mask = len(table) - 1
    hole = _slot(table, key)
    slot = (hole + 1) & mask
    while table[slot] != _EMPTY:
        from_home = (slot - _home(table, table[slot])) & mask
        from_hole = (slot - hole) & mask
        if from_home >= from_hole:
            table[hole] = table[slot]
            hole = slot
        slot = (slot + 1) & mask
    table[hole] = _EMPTY
