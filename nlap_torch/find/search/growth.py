"""Grow a block around each vertex, by adding and dropping whatever raises its surprise most.

A block's score here is the sum of its edges' evidence, less the logarithm of the number of ways to
choose its members and its edges.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from nlap_torch.find.weights import SparseWeights
from nlap_torch.jit import kernel

# Surprise alone would favour large, loose communities.
LEAST_DENSITY = 0.5
# A newcomer must have edges to this share of the members, or two blocks that touch would merge.
_LEAST_SHARE = 0.4
# A block stops growing at this size, unless a larger one was asked for.
_LARGEST = 2000
# It also stops after so many steps without a gain, and one more for every four members.
_PATIENCE = 7
# A score must rise by more than this to count, so that rounding decides nothing.
_LEAST_GAIN = 1e-6
# Neighbours' neighbours are not followed through a vertex of higher degree.
_HUB = 3000
# A common neighbour counts for at least this, even by an edge that the degrees explain.
_LEAST_EVIDENCE = 0.01

# Entries of the matrix that may be visited: a fixed allowance, and more for each edge.
_WORK = 6e8
WORK_PER_EDGE = 150
# Once only this share of that is left, a vertex that is in two blocks already is no seed.
_THRIFTY_BELOW = 0.8
_WELL_COVERED = 2
# Room for the members of all blocks: so many for each vertex, up to a bound on the memory.
_ROOM_PER_VERTEX = 400
_MOST_ROOM = 50_000_000

# The score leaves out terms that can add this much to a small block's surprise.
_SLACK = 12.0
# A block that is further from significant is kept only if it is this near to the best so far,
_NEAR_THE_BEST = 3
# and is then returned only if it is among so many of the best.
_ALWAYS_RETURNED = 200

# What a vertex is to the block that is growing.
_UNSEEN = 0
_NEIGHBOUR = 1
_MEMBER = 2
_NOBODY = -1
_ANY_SIZE = 0


class EdgeScorer(Protocol):
    """A null law that can say what each edge of its graph adds to a block's evidence."""

    graph: SparseWeights

    def edge_evidence(self) -> np.ndarray: ...


class Grown(NamedTuple):
    """Distinct `blocks`, best first, and the share of the seeds that there was time for."""

    blocks: list[np.ndarray]
    share_tried: float


class _Graph(NamedTuple):
    """A CSR array of each edge's evidence."""

    starts: np.ndarray
    neighbours: np.ndarray
    evidence: np.ndarray
    split: int


class _Rules(NamedTuple):
    """What a block must be like, in a graph of `n` vertices of which `split` are rows.

    Only the vertices that have edges are choices: so many rows, and so many others.
    """

    n: int
    split: int
    row_choices: int
    other_choices: int
    size: int
    largest: int
    least_density: float


class _Tally(NamedTuple):
    """A block's numbers of members, of rows among them and of edges, and those edges' evidence."""

    k: int
    rows: int
    edges: int
    evidence: float


class _Vertices(NamedTuple):
    """Working space with an item for each vertex. It is all zero between seeds."""

    links: np.ndarray  # Its number of edges to the block.
    pull: np.ndarray  # The evidence of those edges.
    state: np.ndarray  # Unseen, neighbour or member.
    seen: np.ndarray  # A list of the vertices whose items are in use.


class _Workspace(NamedTuple):
    """Working space for one block.

    A newcomer's price depends only on its number of links and its side. So newcomers are grouped,
    at 2·links for a column or with one mode, and at 2·links + 1 for a row.
    """

    members: np.ndarray  # The newest is last.
    best: np.ndarray  # The best block met so far.
    group_pull: np.ndarray  # The greatest pull in each group,
    group_leader: np.ndarray  # and the vertex that has it.


class _Store(NamedTuple):
    """The blocks that are kept. Block i is members[ends[i] : ends[i + 1]]."""

    members: np.ndarray
    ends: np.ndarray
    scores: np.ndarray
    cover: np.ndarray  # For each vertex, how many blocks of positive score hold it, up to two.


def grow_blocks(
    scorer: EdgeScorer,
    rng: np.random.Generator,
    size: int | None = None,
    work_per_edge: int = WORK_PER_EDGE,
) -> Grown:
    """Grow from each vertex in random order, to this many members if a `size` is given."""
    graph = scorer.graph
    matrix = graph.matrix
    # A vertex with one edge is a seed only if no vertex has more.
    least_degree = 2 if graph.degrees.max() > 1 else 1
    seeds = rng.permutation(np.flatnonzero(graph.degrees >= least_degree))
    rules = _Rules(
        n=graph.n,
        split=graph.split,
        row_choices=int(np.count_nonzero(graph.degrees[: graph.split])),
        other_choices=int(np.count_nonzero(graph.degrees[graph.split :])),
        size=size or _ANY_SIZE,
        largest=max(_LARGEST, size or 0),
        least_density=0.0 if size else LEAST_DENSITY,
    )
    store = _empty_store(rules, len(seeds))
    kept, tried = _grow_from_seeds(
        graph=_Graph(matrix.indptr, matrix.indices, scorer.edge_evidence(), graph.split),
        rules=rules,
        seeds=seeds,
        budget=_WORK + work_per_edge * matrix.nnz,
        vertices=_empty_vertices(graph.n),
        space=_empty_workspace(rules),
        store=store,
    )
    return Grown(_distinct_blocks(store, kept), tried / max(len(seeds), 1))


def _empty_vertices(n: int) -> _Vertices:
    return _Vertices(
        links=np.zeros(n, np.int32),
        pull=np.zeros(n),
        state=np.zeros(n, np.int8),
        seen=np.zeros(n, np.int32),
    )


def _empty_workspace(rules: _Rules) -> _Workspace:
    length = 2 * (rules.largest + 2)  # Two groups for each number of links.
    return _Workspace(
        members=np.zeros(length, np.int64),
        best=np.zeros(length, np.int64),
        group_pull=np.zeros(length),
        group_leader=np.zeros(length, np.int64),
    )


def _empty_store(rules: _Rules, seeds: int) -> _Store:
    room = min(_ROOM_PER_VERTEX * rules.n, _MOST_ROOM) + 4 * rules.largest
    return _Store(
        members=np.empty(room, np.int64),
        ends=np.zeros(seeds + 1, np.int64),
        scores=np.empty(seeds),
        cover=np.zeros(rules.n, np.int8),
    )


def _distinct_blocks(store: _Store, kept: int) -> list[np.ndarray]:
    order = np.argsort(-store.scores[:kept], kind="stable")
    may_be_significant = store.scores[order] > -_SLACK
    among_the_best = np.arange(kept) < _ALWAYS_RETURNED
    blocks: dict[bytes, np.ndarray] = {}
    for index in order[may_be_significant | among_the_best]:
        block = np.sort(store.members[store.ends[index] : store.ends[index + 1]])
        blocks.setdefault(block.tobytes(), block)
    return list(blocks.values())


@kernel(allocates=False)
def _grow_from_seeds(
    graph: _Graph,
    rules: _Rules,
    seeds: np.ndarray,
    budget: float,
    vertices: _Vertices,
    space: _Workspace,
    store: _Store,
) -> tuple[int, int]:
    """Fills the store. Gives the number of blocks in it, and the number of seeds tried."""
    thrifty_below = _THRIFTY_BELOW * budget
    kept = 0
    tried = 0
    best_score = -np.inf
    for seed in seeds:
        store_is_full = store.ends[kept] + len(space.best) > len(store.members)
        if budget < 0 or store_is_full:
            break
        tried += 1
        if store.cover[seed] >= _WELL_COVERED and budget < thrifty_below:
            continue
        any_will_do = rules.size != _ANY_SIZE or kept == 0
        partner, work = _partner(graph, seed, vertices, any_will_do)
        budget -= work
        if partner == _NOBODY:
            continue
        k, score, work = _grow(graph, rules, seed, partner, vertices, space)
        budget -= work
        if k and score > min(best_score - _NEAR_THE_BEST, -_SLACK):
            _keep(store, kept, space.best, k, score)
            best_score = max(best_score, score)
            kept += 1
    return kept, tried


@kernel(allocates=False, inner=True)
def _keep(store: _Store, index: int, members: np.ndarray, k: int, score: float) -> None:
    start = store.ends[index]
    store.ends[index + 1] = start + k
    store.scores[index] = score
    for place in range(k):
        member = members[place]
        store.members[start + place] = member
        if score > 0 and store.cover[member] < _WELL_COVERED:
            store.cover[member] += 1


@kernel(allocates=False, inner=True)
def _partner(graph: _Graph, seed: int, vertices: _Vertices, any_will_do: bool) -> tuple[int, int]:
    """The vertex whose neighbours in common with the seed are most surprising, and the work done.

    With one mode it must be a neighbour itself. Here a vertex's `links` count the neighbours in
    common, and any `state` but unseen marks it as a candidate.
    """
    # The pair must close a triangle, or with two modes a square.
    fewest_in_common = 2 if graph.split else 1
    if any_will_do:
        fewest_in_common = 0
    if graph.split:
        seen = _mark_sharers(graph, seed, vertices, fewest_in_common)
    else:
        seen = _mark_neighbours(graph, seed, vertices)
    work = _weigh_common_neighbours(graph, seed, vertices)

    partner = _NOBODY
    strongest = -np.inf
    for index in range(seen):
        other = vertices.seen[index]
        if vertices.links[other] >= fewest_in_common and vertices.pull[other] > strongest:
            partner = other
            strongest = vertices.pull[other]
    _clear(vertices, seen)
    if partner == _NOBODY and any_will_do:
        partner = graph.neighbours[graph.starts[seed]]
    return partner, work


@kernel(allocates=False, inner=True)
def _mark_neighbours(graph: _Graph, seed: int, vertices: _Vertices) -> int:
    """Mark and list the seed's neighbours. Gives their number."""
    seen = 0
    for edge in range(graph.starts[seed], graph.starts[seed + 1]):
        neighbour = graph.neighbours[edge]
        vertices.state[neighbour] = _NEIGHBOUR
        vertices.pull[neighbour] = graph.evidence[edge]
        vertices.seen[seen] = neighbour
        seen += 1
    return seen


@kernel(allocates=False, inner=True)
def _mark_sharers(graph: _Graph, seed: int, vertices: _Vertices, fewest: int) -> int:
    """Mark and list those that share a neighbour with the seed, or two if that is the `fewest`.

    Most share only one, and are dropped. `state` is borrowed to count up to two, since it is small
    enough to stay in the processor's cache. Gives the number that is left.
    """
    shared = vertices.state
    met = 0
    for edge in range(graph.starts[seed], graph.starts[seed + 1]):
        neighbour = graph.neighbours[edge]
        if graph.starts[neighbour + 1] - graph.starts[neighbour] > _HUB:
            continue
        for onward in range(graph.starts[neighbour], graph.starts[neighbour + 1]):
            other = graph.neighbours[onward]
            if not shared[other]:
                vertices.seen[met] = other
                met += 1
            shared[other] = min(shared[other] + 1, 2)

    seen = 0
    for index in range(met):
        other = vertices.seen[index]
        if other != seed and shared[other] >= fewest:
            vertices.seen[seen] = other
            seen += 1
        else:
            shared[other] = _UNSEEN
    return seen


@kernel(allocates=False, inner=True)
def _weigh_common_neighbours(graph: _Graph, seed: int, vertices: _Vertices) -> int:
    """Credit each marked vertex with its edges to the seed's neighbours. Gives the work done."""
    work = 0
    for edge in range(graph.starts[seed], graph.starts[seed + 1]):
        neighbour = graph.neighbours[edge]
        degree = graph.starts[neighbour + 1] - graph.starts[neighbour]
        work += min(degree, _HUB)
        if degree > _HUB:
            continue
        for onward in range(graph.starts[neighbour], graph.starts[neighbour + 1]):
            other = graph.neighbours[onward]
            if vertices.state[other] != _UNSEEN:
                vertices.links[other] += 1
                vertices.pull[other] += max(graph.evidence[onward], _LEAST_EVIDENCE)
    return work


@kernel(allocates=False, inner=True)
def _grow(
    graph: _Graph, rules: _Rules, seed: int, partner: int, vertices: _Vertices, space: _Workspace
) -> tuple[int, float, int]:
    """Leaves the best block met in `space.best`. Gives its size, its score and the work done."""
    tally = _Tally(0, 0, 0, 0.0)
    best_k = 0
    best_score = -np.inf
    seen = 0
    work = 0
    idle_steps = 0
    newcomer = seed
    while newcomer != _NOBODY:
        if vertices.state[newcomer] == _UNSEEN:
            vertices.seen[seen] = newcomer
            seen += 1
        vertices.state[newcomer] = _MEMBER
        space.members[tally.k] = newcomer
        tally = _moved(tally, newcomer, 1, rules, vertices)
        seen = _tell_neighbours(graph, newcomer, 1, vertices, seen)
        work += seen + graph.starts[newcomer + 1] - graph.starts[newcomer]
        score = _score(tally, rules)

        # Drop the weakest of the older members, if the block is then the best yet, or too large.
        while tally.k > 3 or _is_too_large(tally, rules):
            place, score_without = _weakest_member(tally, rules, vertices, space)
            improves = rules.size == _ANY_SIZE and score_without > max(score, best_score)
            if place == _NOBODY or not (improves or _is_too_large(tally, rules)):
                break
            leaver = _take_out(space.members, tally.k, place)
            vertices.state[leaver] = _NEIGHBOUR
            tally = _moved(tally, leaver, -1, rules, vertices)
            seen = _tell_neighbours(graph, leaver, -1, vertices, seen)
            score = score_without

        if _is_a_block(tally, rules) and score > best_score + _LEAST_GAIN:
            best_k = tally.k
            best_score = score
            idle_steps = 0
            for place in range(tally.k):
                space.best[place] = space.members[place]
        if tally.k >= rules.size:
            idle_steps += 1
        if idle_steps > _PATIENCE + tally.k // 4 or tally.k > rules.largest:
            break
        newcomer = partner if tally.k == 1 else _best_newcomer(tally, rules, vertices, seen, space)
    _clear(vertices, seen)
    return best_k, best_score, work


@kernel(allocates=False, inner=True)
def _score(tally: _Tally, rules: _Rules) -> float:
    others = tally.k - tally.rows
    cells = tally.rows * others if rules.split else tally.k * (tally.k - 1) // 2
    if tally.edges < rules.least_density * cells:
        return -np.inf
    price = _log_choose(cells, tally.edges)
    price += _log_choose(rules.row_choices, tally.rows) + _log_choose(rules.other_choices, others)
    return tally.evidence - price


@kernel(inner=True)
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel(allocates=False, inner=True)
def _is_too_large(tally: _Tally, rules: _Rules) -> bool:
    return rules.size != _ANY_SIZE and tally.k > rules.size


@kernel(allocates=False, inner=True)
def _is_a_block(tally: _Tally, rules: _Rules) -> bool:
    """It has the size that was asked for, or else is more than an edge or a star."""
    if rules.size != _ANY_SIZE:
        return tally.k == rules.size
    if rules.split:
        return min(tally.rows, tally.k - tally.rows) >= 2
    return tally.k >= 3


@kernel(allocates=False, inner=True)
def _moved(tally: _Tally, vertex: int, sign: int, rules: _Rules, vertices: _Vertices) -> _Tally:
    """The tally once a vertex has entered, with a `sign` of 1, or left, with −1."""
    return _Tally(
        tally.k + sign,
        tally.rows + (sign if vertex < rules.split else 0),
        tally.edges + sign * vertices.links[vertex],
        tally.evidence + sign * vertices.pull[vertex],
    )


@kernel(allocates=False, inner=True)
def _tell_neighbours(graph: _Graph, vertex: int, sign: int, vertices: _Vertices, seen: int) -> int:
    """Update them for a vertex that enters or leaves. Gives the new number of vertices seen."""
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        neighbour = graph.neighbours[edge]
        if vertices.state[neighbour] == _UNSEEN:
            vertices.state[neighbour] = _NEIGHBOUR
            vertices.seen[seen] = neighbour
            seen += 1
        vertices.links[neighbour] += sign
        vertices.pull[neighbour] += sign * graph.evidence[edge]
    return seen


@kernel(allocates=False, inner=True)
def _weakest_member(
    tally: _Tally, rules: _Rules, vertices: _Vertices, space: _Workspace
) -> tuple[int, float]:
    """The place of the member, other than the newest, that is missed least, and the score then."""
    chosen = _NOBODY
    best_score = -np.inf
    for place in range(tally.k - 1):
        score = _score(_moved(tally, space.members[place], -1, rules, vertices), rules)
        if score > best_score:
            chosen = place
            best_score = score
    return chosen, best_score


@kernel(allocates=False, inner=True)
def _take_out(members: np.ndarray, k: int, place: int) -> int:
    """Remove one of k members, so that the newest is still the last."""
    leaver = members[place]
    members[place] = members[k - 2]
    members[k - 2] = members[k - 1]
    return leaver


@kernel(allocates=False, inner=True)
def _best_newcomer(
    tally: _Tally, rules: _Rules, vertices: _Vertices, seen: int, space: _Workspace
) -> int:
    """The neighbour that would give the highest score, of those with enough links."""
    groups = 2 * (tally.k + 1)
    for group in range(groups):
        space.group_pull[group] = -np.inf
    for index in range(seen):
        vertex = vertices.seen[index]
        group = 2 * vertices.links[vertex] + int(vertex < rules.split)
        if vertices.state[vertex] == _NEIGHBOUR and vertices.pull[vertex] > space.group_pull[group]:
            space.group_pull[group] = vertices.pull[vertex]
            space.group_leader[group] = vertex

    chosen = _NOBODY
    best_gain = -np.inf
    for group in range(groups - 1, -1, -1):
        links = group // 2
        new_rows = group % 2
        if space.group_pull[group] == -np.inf or not _may_join(links, new_rows, tally, rules):
            continue
        # The members' own evidence is the same whoever joins, and is left out.
        joined = _Tally(
            tally.k + 1, tally.rows + new_rows, tally.edges + links, space.group_pull[group]
        )
        gain = _score(joined, rules)
        if gain > best_gain:
            chosen = space.group_leader[group]
            best_gain = gain
    return chosen


@kernel(allocates=False, inner=True)
def _may_join(links: int, is_row: int, tally: _Tally, rules: _Rules) -> bool:
    if rules.size != _ANY_SIZE:
        return links >= 1
    fewest_links = 1 if tally.k < 3 else 2
    if not rules.split:
        partners = tally.k
    elif is_row:
        partners = tally.k - tally.rows
    else:
        partners = tally.rows
    return links >= fewest_links and links >= _LEAST_SHARE * partners


@kernel(allocates=False, inner=True)
def _clear(vertices: _Vertices, seen: int) -> None:
    for index in range(seen):
        vertex = vertices.seen[index]
        vertices.links[vertex] = 0
        vertices.pull[vertex] = 0.0
        vertices.state[vertex] = _UNSEEN
