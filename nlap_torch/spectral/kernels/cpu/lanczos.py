"""Lanczos for a batch of stored matrices: one to a thread, so that it stays in that core's cache.

Threads that are left over share the products of a large matrix, as `team.py` describes.

There is no reorthogonalisation. The basis loses orthogonality only towards Ritz vectors that have
converged, and the pair is judged by its true residual at the end.
"""

import math
from functools import lru_cache, partial
from threading import get_ident
from typing import NamedTuple

import numpy as np

from nlap_torch import jit
from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.atomic import new_queue, take_next
from nlap_torch.spectral.kernels.cpu.packed import pack
from nlap_torch.spectral.kernels.cpu.simd import lanes, prefetch
from nlap_torch.spectral.kernels.cpu.team import (
    DISMISSED,
    SPACING,
    Team,
    assist,
    dismiss,
    multiply,
    new_teams,
    team_at,
)
from nlap_torch.spectral.kernels.cpu.tridiagonal import top_eigenvector
from nlap_torch.spectral.kernels.cpu.vectors import (
    add_scaled,
    add_scaled_and_dot,
    aligned_empty,
    dot,
    norm,
    root,
    scaled_copy,
)
from nlap_torch.threads import on_all_threads, thread_count

# How often the recurrence is run, each time from the last Ritz vector, before giving up.
_CYCLES = 3
# A β below this share of the tolerance means that the Krylov space has stopped growing.
_BREAKDOWN = 0.1
# A vector that is projected down to this share of its length is projected once more.
_CANCELLATION = 0.5
# The step at which the residual is first estimated.
_FIRST_CHECK = 12
# The residual seldom falls by a factor e in fewer steps than this, so checks can wait that long.
_STEPS_PER_E_FOLD = 1.3
# Up to this n, the next matrix is fetched into the cache during so many steps on this one.
_PREFETCH_UP_TO = 200
_PREFETCH_STEPS = 12
# Up to this n, making room takes a noticeable part of a solve, so the room is kept for the next.
_KEEP_MEMORY_UP_TO = 200
# A batch with fewer entries is solved before a second thread would have woken.
_ENTRIES_PER_LEADER = 10_000


class KernelInput(NamedTuple):
    """The matrices `entries[items]` + diag(`diagonals`), all contiguous, and how to solve them."""

    entries: np.ndarray
    items: np.ndarray
    diagonals: np.ndarray
    # One start for each matrix, or one for all.
    starts: np.ndarray
    # The number of rows if there are two modes, and otherwise 0.
    split: int
    # Whether to work on the complement of the all-ones vector.
    compress: bool
    # Orthonormal vectors (batch, count, n) to work on the complement of, too.
    deflated: np.ndarray
    # The least that each matrix's norm is taken to be.
    scales: np.ndarray
    # The estimated residual at which to stop, relative to the matrix's norm.
    tolerance: float
    # The true residual that is accepted, likewise.
    accepted: float


class KernelOutput(NamedTuple):
    """For each matrix: its top pair, ‖Lv − λv‖, about ‖L‖, and the number of products."""

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    scales: np.ndarray
    steps: np.ndarray


class _Krylov(NamedTuple):
    """A leader's own memory. From `_kept_memory`, each array has a row for each leader."""

    basis: np.ndarray
    diagonal: np.ndarray
    # Unit vectors to stay orthogonal to: any that are deflated, and then all ones if compressing.
    left_out: np.ndarray
    # The start of a cycle, and then its result.
    ritz: np.ndarray
    # The tridiagonal matrix, its top eigenvector, and room to find that.
    alpha: np.ndarray
    beta: np.ndarray
    weights: np.ndarray
    pivots: np.ndarray


def top_eigenpairs(batch: KernelInput, max_steps: int) -> KernelOutput:
    """Solve a batch on all threads, with at most `max_steps` steps in a cycle."""
    count, n = batch.diagonals.shape
    dtype = batch.entries.dtype
    threads = thread_count()
    leaders = min(threads, count, 1 + count * n * n // _ENTRIES_PER_LEADER)
    new_memory = _kept_memory if n <= _KEEP_MEMORY_UP_TO else _kept_memory.__wrapped__
    teams, spaces = new_memory(
        caller=get_ident(),
        leaders=leaders,
        threads_each=threads // leaders,
        n=n,
        split=batch.split,
        dtype=dtype,
        left_out_count=batch.deflated.shape[1] + batch.compress,
        max_steps=max_steps,
    )
    teams.signals[:, DISMISSED] = 0
    found = KernelOutput(
        values=np.empty(count, dtype),
        vectors=np.empty((count, n), dtype),
        residuals=np.empty(count, dtype),
        scales=np.empty(count, dtype),
        steps=np.empty(count, np.int64),
    )
    work = partial(
        _join_a_team,
        ranks=new_queue(),
        queue=new_queue(),
        batch=batch,
        teams=teams,
        spaces=spaces,
        found=found,
    )
    on_all_threads(work, most=leaders * len(teams.bands))
    return found


def is_compiled() -> bool:
    """Whether the kernel has been compiled before, by this process or an earlier one."""
    return jit.is_cached(_join_a_team)


@lru_cache(maxsize=16)
def _kept_memory(
    *,
    caller: int,
    leaders: int,
    threads_each: int,
    n: int,
    split: int,
    dtype: np.dtype,
    left_out_count: int,
    max_steps: int,
) -> tuple[Team, _Krylov]:
    """Room to solve in. Each `caller` thread has its own, since several may solve at once."""
    teams = new_teams(leaders, threads_each, n, split, dtype)
    length = teams.by_column.shape[-1]
    vectors = aligned_empty((2, leaders, length + SPACING), dtype)
    left_out = aligned_empty((leaders, left_out_count, length + SPACING), dtype)
    left_out.fill(0)
    coefficients = np.empty((4, leaders, max_steps + SPACING))
    return teams, _Krylov(
        basis=aligned_empty((leaders, max_steps + 1, length), dtype),
        diagonal=vectors[0],
        left_out=left_out,
        ritz=vectors[1],
        alpha=coefficients[0],
        beta=coefficients[1],
        weights=coefficients[2],
        pivots=coefficients[3],
    )


@kernel(inline=True)
def _space_at(spaces: _Krylov, leader: int) -> _Krylov:
    length = spaces.basis.shape[-1]
    return _Krylov(
        basis=spaces.basis[leader],
        diagonal=spaces.diagonal[leader, :length],
        left_out=spaces.left_out[leader],
        ritz=spaces.ritz[leader, :length],
        alpha=spaces.alpha[leader],
        beta=spaces.beta[leader],
        weights=spaces.weights[leader],
        pivots=spaces.pivots[leader],
    )


@kernel(allocates=False)
def _join_a_team(
    ranks: np.ndarray,
    queue: np.ndarray,
    batch: KernelInput,
    teams: Team,
    spaces: _Krylov,
    found: KernelOutput,
) -> None:
    """One thread's work. The first to arrive lead a team each, and the rest assist them."""
    rank = take_next(ranks)
    leader = rank % len(teams.packed)
    team = team_at(teams, leader)
    if rank == leader:
        _lead(queue, batch, team, _space_at(spaces, leader), found)
        dismiss(team)
    else:
        assist(team)


@kernel(inline=True)
def _lead(
    queue: np.ndarray, batch: KernelInput, team: Team, space: _Krylov, found: KernelOutput
) -> None:
    """Solve matrices until the queue is empty. Small ones are taken one ahead, to be prefetched."""
    count = len(batch.items)
    looks_ahead = team.n <= _PREFETCH_UP_TO and not team.split
    item = take_next(queue)
    while item < count:
        following = take_next(queue) if looks_ahead else item
        upcoming = batch.entries[batch.items[min(following, count - 1)]]
        to_prefetch = upcoming[: team.n if looks_ahead else 0]
        _load(batch, item, team, space)
        _solve(batch, item, team, space, to_prefetch, found)
        item = following if looks_ahead else take_next(queue)


@kernel(inline=True)
def _load(batch: KernelInput, item: int, team: Team, space: _Krylov) -> None:
    """Copy in a matrix, its whole diagonal, its start and the vectors to leave out."""
    matrix = batch.entries[batch.items[item]]
    start = batch.starts[item % len(batch.starts)]
    pack(matrix, team.split, team.packed)
    # A matrix that overflowed leaves NaN in the padding, which must not reach the next one.
    for i in range(len(space.ritz)):
        space.ritz[i] = start[i] if i < team.n else 0.0
        space.diagonal[i] = batch.diagonals[item, i] if i < team.n else 0.0
    if not team.split:
        for i in range(team.n):
            space.diagonal[i] += matrix[i, i]
    for number in range(len(space.left_out)):
        is_deflated = number < batch.deflated.shape[1]
        for i in range(team.n):
            entry = batch.deflated[item, number, i] if is_deflated else 1 / math.sqrt(team.n)
            space.left_out[number, i] = entry


@kernel(inline=True)
def _solve(
    batch: KernelInput,
    item: int,
    team: Team,
    space: _Krylov,
    to_prefetch: np.ndarray,
    found: KernelOutput,
) -> None:
    """Run cycles on the loaded matrix until the true residual passes, and write the answer."""
    products = 0
    scale = 0.0 + batch.scales[item]
    value = residual = 0.0
    for _ in range(_CYCLES):
        steps, scale = _iterate(batch, team, space, to_prefetch, scale)
        _form_ritz_vector(space, steps)
        value, residual = _rayleigh(team, space)
        products += steps + 1
        if not residual > batch.accepted * scale:  # NaN stops too.
            break
    found.values[item] = value
    found.residuals[item] = residual
    found.scales[item] = scale
    found.steps[item] = products
    for i in range(team.n):
        found.vectors[item, i] = space.ritz[i]


@kernel(inline=True)
def _iterate(
    batch: KernelInput, team: Team, space: _Krylov, to_prefetch: np.ndarray, scale: float
) -> tuple[int, float]:
    """Grow a basis from `ritz`, and leave the top Ritz vector's coordinates in `weights`.

    Returns the number of steps, and `scale` raised to any larger estimate of ‖L‖.
    """
    _restrict(space, space.ritz)
    _normalise(space.ritz, space.basis[0])
    steps = 0
    next_check = _FIRST_CHECK
    likely_bound = math.inf
    beta = 0.0
    while True:
        _prefetch_some_rows(to_prefetch, steps)
        previous_beta = beta
        alpha, beta = _step(team, space, steps)
        scale = max(scale, abs(alpha) + beta + previous_beta)
        steps += 1
        goal = batch.tolerance * scale
        exhausted = steps == len(space.basis) - 1 or not beta > _BREAKDOWN * goal
        if exhausted or steps >= next_check:
            value = top_eigenvector(
                alpha=space.alpha,
                beta=space.beta,
                m=steps,
                scale=scale,
                likely_bound=likely_bound,
                vector=space.weights,
                inverse_pivots=space.pivots,
            )
            residual = beta * space.weights[steps - 1]
            likely_bound = value + residual
            excess = residual / goal
            if exhausted or not excess > 1:
                break
            next_check = steps + 1 + int(_STEPS_PER_E_FOLD * math.log(excess))
        newest = space.basis[steps]
        scaled_copy(1 / beta, newest, newest)
    return steps, scale


@kernel(inline=True)
def _step(team: Team, space: _Krylov, m: int) -> tuple[float, float]:
    """The three-term recurrence: αₘ, βₘ, and βₘ times the next vector of the basis."""
    q = space.basis[m]
    w = space.basis[m + 1]
    multiply(team, space.diagonal, q, w)
    previous = space.basis[max(m - 1, 0)]  # At first there is none, and its factor is 0.
    previous_beta = space.beta[m - 1] if m > 0 else 0.0
    alpha = add_scaled_and_dot(-previous_beta, previous, w, q)
    beta = root(add_scaled_and_dot(-alpha, q, w, w), w)
    if len(space.left_out):
        whole = beta
        _restrict(space, w)
        beta = norm(w)
        if beta < _CANCELLATION * whole:  # What is left may be mostly the rounding of what went.
            _restrict(space, w)
            beta = norm(w)
    space.alpha[m] = alpha
    space.beta[m] = beta
    return alpha, beta


@kernel(inline=True)
def _form_ritz_vector(space: _Krylov, steps: int) -> None:
    scaled_copy(space.weights[0], space.basis[0], space.ritz)
    for m in range(1, steps):
        add_scaled(space.weights[m], space.basis[m], space.ritz)
    _restrict(space, space.ritz)
    _normalise(space.ritz, space.ritz)


@kernel(inline=True)
def _rayleigh(team: Team, space: _Krylov) -> tuple[float, float]:
    """The eigenvalue that fits `ritz` best, and the pair's true residual."""
    image = space.basis[0]  # The basis has served.
    multiply(team, space.diagonal, space.ritz, image)
    _restrict(space, image)
    value = _project_out(space.ritz, image)
    return value, norm(image)


@kernel(inline=True)
def _prefetch_some_rows(matrix: np.ndarray, step: int) -> None:
    """This step's share of the lower triangle."""
    if step < _PREFETCH_STEPS:
        n = len(matrix)
        width = lanes(matrix)
        for row in range(step, n, _PREFETCH_STEPS):
            for column in range(0, row + width, width):
                prefetch(matrix, row * n + column)


@kernel(inline=True)
def _restrict(space: _Krylov, x: np.ndarray) -> None:
    for number in range(len(space.left_out)):
        _project_out(space.left_out[number, : len(x)], x)


@kernel(allocates=False, inner=True)
def _project_out(unit: np.ndarray, x: np.ndarray) -> float:
    """Take from x its part along a unit vector, and return how much that was."""
    along = dot(unit, x)
    add_scaled(-along, unit, x)
    return along


@kernel(allocates=False, inner=True)
def _normalise(x: np.ndarray, out: np.ndarray) -> None:
    scaled_copy(1 / norm(x), x, out)
