"""Grow a block around each vertex, by adding and dropping whatever raises its surprise most."""

import math

import numpy as np

from nlap_torch.inference.surprise import GivenDegrees
from nlap_torch.jit import kernel

# Surprise alone would favour large, loose communities.
LEAST_DENSITY = 0.5
# A newcomer must have edges to this share of the members, or two blocks that touch would merge.
_LEAST_SHARE = 0.4
_LARGEST, _PATIENCE = 2000, 5
# Neighbours' neighbours are not followed through a vertex of higher degree.
_HUB = 3000
# Entries of the matrix that may be visited: a fixed allowance, and more for each edge.
_WORK, _WORK_PER_EDGE = 6e8, 150
# The static score leaves out terms that can add this much to a small block's surprise.
_SLACK = 12.0


def grow_blocks(
    scores: GivenDegrees, rng: np.random.Generator, size: int | None = None
) -> tuple[list[np.ndarray], float]:
    """Distinct blocks, of this many vertices if a `size` is given, and the share of seeds tried."""
    graph = scores.graph
    matrix, n = graph.matrix, graph.n
    seeds = rng.permutation(np.flatnonzero(scores.degrees > (scores.degrees.max() > 1)))
    room = min(400 * n, 50_000_000) + 4 * max(_LARGEST, size or 0)
    members, ends = np.empty(room, np.int64), np.zeros(len(seeds) + 1, np.int64)
    values = np.empty(len(seeds))
    limit = max(_LARGEST, size or 0) + 2
    scratch = (
        *(np.zeros(n, kind) for kind in (np.int32, np.float64, np.int8, np.int8, np.int32)),
        *(np.zeros(2 * limit, kind) for kind in (np.int64, np.int64, np.float64, np.int64)),
    )
    arrays = matrix.indptr, matrix.indices, scores.edge_evidence(), graph.split
    budget = _WORK + _WORK_PER_EDGE * matrix.nnz
    found, tried = _grow_all(arrays, seeds, size or 0, budget, scratch, members, ends, values)
    order = np.argsort(-values[:found], kind="stable")
    order = order[(values[order] > -_SLACK) | (np.arange(found) < 200)]
    blocks = (np.sort(members[ends[i] : ends[i + 1]]) for i in order)
    return list({block.tobytes(): block for block in blocks}.values()), tried / max(len(seeds), 1)


@kernel(allocates=False)
def _grow_all(
    graph: tuple,
    seeds: np.ndarray,
    size: int,
    budget: float,
    scratch: tuple,
    members: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
) -> tuple[int, int]:
    covered, best = scratch[3], scratch[6]
    # Once a fifth of the budget is gone, a vertex that is in two blocks already is no seed.
    found, tried, bar, thrift = 0, 0, -np.inf, 0.8 * budget
    for seed in seeds:
        if budget < 0 or ends[found] + len(best) > len(members):
            break
        tried += 1
        if covered[seed] > 1 and budget < thrift:
            continue
        partner, work = _partner(graph, seed, scratch, size > 0 or not found)
        budget -= work
        if partner < 0:
            continue
        k, value, work = _grow(graph, seed, partner, size, scratch)
        budget -= work
        # What is far from significant is kept only while it is among the best so far.
        if k and value > min(bar - 3, -_SLACK):
            bar, values[found], ends[found + 1] = max(bar, value), value, ends[found] + k
            for i in range(k):
                members[ends[found] + i] = best[i]
                covered[best[i]] = min(covered[best[i]] + (value > 0), 2)
            found += 1
    return found, tried


@kernel(allocates=False, inner=True)
def _partner(graph: tuple, seed: int, scratch: tuple, any_will_do: bool) -> tuple[int, int]:
    """The vertex whose neighbours in common with the seed are most surprising. With one mode it
    must be a neighbour itself."""
    starts, columns, evidence, split = graph
    links, pull, _, _, touched = scratch[:5]
    count, work = 0, 0
    for at in range(starts[seed], starts[seed if split else seed + 1]):
        links[columns[at]], pull[columns[at]], touched[count] = 1, evidence[at], columns[at]
        count += 1
    for at in range(starts[seed], starts[seed + 1]):
        first, end = starts[columns[at]], starts[columns[at] + 1]
        for step in range(first, end if end - first <= _HUB else first):
            other = columns[step]
            if split and other != seed and not links[other]:
                links[other], touched[count] = 1, other
                count += 1
            if links[other]:
                links[other] += 1
                pull[other] += max(evidence[step], 0.01)
        work += min(end - first, _HUB)
    partner, most = -1, -np.inf
    for i in range(count):
        other = touched[i]
        if (any_will_do or links[other] > 1 + (split > 0)) and pull[other] > most:
            partner, most = other, pull[other]
        links[other], pull[other] = 0, 0.0
    if partner < 0 and any_will_do:
        partner = columns[starts[seed]]
    return partner, work


@kernel(allocates=False, inner=True)
def _cost(n: int, split: int, k: int, rows: int, edges: int, floor: float) -> float:
    """The logarithm of the number of ways to choose the block and its edges."""
    cells = rows * (k - rows) if split else k * (k - 1) // 2
    if edges < floor * cells:
        return np.inf
    return _choose(cells, edges) + _choose(split, rows) + _choose(n - split, k - rows)


@kernel(inner=True)
def _choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel(allocates=False, inner=True)
def _move(graph: tuple, vertex: int, sign: int, scratch: tuple, count: int) -> int:
    """Update the neighbours for a vertex that enters or leaves. Gives the new count of touched."""
    starts, columns, evidence, _ = graph
    links, pull, state, _, touched = scratch[:5]
    for at in range(starts[vertex], starts[vertex + 1]):
        other = columns[at]
        if not state[other]:
            state[other], touched[count] = 1, other
            count += 1
        links[other] += sign
        pull[other] += sign * evidence[at]
    return count


@kernel(allocates=False, inner=True)
def _grow(
    graph: tuple, seed: int, partner: int, size: int, scratch: tuple
) -> tuple[int, float, int]:
    """Leaves the best block met in `best`. A `state` is 1 for a neighbour and 2 for a member."""
    starts, split = graph[0], graph[3]
    links, pull, state, _, touched, block, best, strongest, holder = scratch
    n, limit, floor = len(links), len(block) // 2, 0.0 if size else LEAST_DENSITY
    k = rows = edges = count = work = idle = kept = 0
    evidence, most, enters = 0.0, -np.inf, seed
    while enters >= 0:
        if not state[enters]:
            touched[count] = enters
            count += 1
        state[enters], block[k] = 2, enters
        k, rows, edges, evidence = (
            k + 1,
            rows + (enters < split),
            edges + links[enters],
            evidence + pull[enters],
        )
        count = _move(graph, enters, 1, scratch, count)
        work += count + starts[enters + 1] - starts[enters]
        value = evidence - _cost(n, split, k, rows, edges, floor)
        # Drop the weakest of the older members, if the block is then the best yet, or too large.
        while k > 3 or k > size > 0:
            place, rest = -1, -np.inf
            for i in range(k - 1):
                v = block[i]
                without = (
                    evidence
                    - pull[v]
                    - _cost(n, split, k - 1, rows - (v < split), edges - links[v], floor)
                )
                if without > rest:
                    place, rest = i, without
            if not (k > size > 0 or (not size and rest > max(value, most))) or place < 0:
                break
            v, block[place], block[k - 2] = block[place], block[k - 2], block[k - 1]
            k, rows, edges, evidence = (
                k - 1,
                rows - (v < split),
                edges - links[v],
                evidence - pull[v],
            )
            state[v], value = 1, rest
            count = _move(graph, v, -1, scratch, count)
        whole = k == size if size else min(rows, k - rows) > 1 if split else k > 2
        if whole and value > most + 1e-6:
            most, kept, idle = value, k, 0
            for i in range(k):
                best[i] = block[i]
        idle += k >= size
        if idle > _PATIENCE + 2 + k // 4 or k >= limit - 1:
            break
        if k == 1:
            enters = partner
            continue
        # The cost depends on a candidate only through its side and its number of links.
        for slot in range(2 * k + 2):
            strongest[slot] = -np.inf
        for i in range(count):
            v = touched[i]
            slot = 2 * links[v] + (v < split)
            if state[v] == 1 and pull[v] > strongest[slot]:
                strongest[slot], holder[slot] = pull[v], v
        enters, gain = -1, -np.inf
        for slot in range(2 * k + 1, 1 if size or k < 3 else 3, -1):
            facing = (k - rows if slot % 2 else rows) if split else k
            if strongest[slot] > -np.inf and (size or slot // 2 >= _LEAST_SHARE * facing):
                grown = strongest[slot] - _cost(
                    n, split, k + 1, rows + slot % 2, edges + slot // 2, floor
                )
                if grown > gain:
                    enters, gain = holder[slot], grown
    for i in range(count):
        links[touched[i]], pull[touched[i]], state[touched[i]] = 0, 0.0, 0
    return kept, most, work
