"""Restarted Lanczos for a batch of stored matrices, to each one's true residual.

A cycle grows a basis until the estimated residual passes, and the next starts from its Ritz vector.
The first α and β of a cycle are the start's Rayleigh quotient and its true residual, so that step
is also the test of the answer. There is no reorthogonalisation, as in the CPU's kernel.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from nlap_torch.spectral.kernels.gpu import vectors
from nlap_torch.spectral.kernels.gpu.definition import kernel
from nlap_torch.spectral.kernels.gpu.layout import Status
from nlap_torch.spectral.kernels.gpu.products import (
    Exchange,
    Matrix,
    exchange_in,
    iterate,
    open_exchange,
)
from nlap_torch.spectral.kernels.gpu.tridiagonal import Tridiagonal, top_eigenvector

_CONVERGED = tl.constexpr(int(Status.CONVERGED))
_UNCONVERGED = tl.constexpr(int(Status.UNCONVERGED))
_NOT_FINITE = tl.constexpr(int(Status.NOT_FINITE))
_INFINITY = tl.constexpr(float("inf"))
# The size of the basis at which the residual is first estimated.
_FIRST_CHECK = tl.constexpr(12)
# The residual seldom falls by a factor e in fewer steps than this, so checks can wait that long.
_STEPS_PER_E_FOLD = tl.constexpr(1.3)
# The Ritz vector is summed in tiles of so many vectors of the basis, and so many of their entries.
_TILE_VECTORS = tl.constexpr(16)
_TILE_ENTRIES = tl.constexpr(128)


class _Stopping(NamedTuple):
    """The first two are residuals relative to ‖L‖: the estimated one, and the true one."""

    tolerance: tl.tensor
    accepted: tl.tensor
    max_steps: tl.tensor
    max_products: tl.tensor


class _Answer(NamedTuple):
    """Pointers to one matrix's results."""

    value: tl.tensor
    vector: tl.tensor
    residual: tl.tensor
    scale: tl.tensor
    products: tl.tensor


class _Space(NamedTuple):
    """Pointers to what lasts from one step to the next.

    Attributes:
        unit: Every product is multiplied by this, which brings the first to size 1.
        bound: About ‖L‖ in those units, and no less than ‖T‖.
        size: The number of vectors in the basis.
        next_check: The size at which the residual is next estimated.
    """

    unit: tl.tensor
    bound: tl.tensor
    size: tl.tensor
    next_check: tl.tensor
    tridiagonal: Tridiagonal
    basis: tl.tensor


class _Lanczos(NamedTuple):
    n: tl.tensor
    left_out: vectors.LeftOut
    exchange: Exchange
    space: _Space
    stopping: _Stopping
    answer: _Answer


@kernel
def top_eigenpairs(
    entries: tl.tensor,
    items: tl.tensor,
    diagonals: tl.tensor,
    deflated: tl.tensor,
    workspaces: tl.tensor,
    statuses: tl.tensor,
    starts: tl.tensor,
    values: tl.tensor,
    eigenvectors: tl.tensor,
    residuals: tl.tensor,
    scales: tl.tensor,
    steps: tl.tensor,
    item_stride: tl.int64,
    row_stride: tl.int64,
    start_stride: tl.int64,
    room: tl.int64,
    rows: tl.int32,
    columns: tl.int32,
    split: tl.int32,
    compress: tl.int32,
    deflated_count: tl.int32,
    begins: tl.int32,
    products: tl.int32,
    max_products: tl.int32,
    max_steps: tl.int32,
    tolerance: tl.float32,
    accepted: tl.float32,
    tile: tl.constexpr,
) -> None:
    """Take up to so many `products` with each matrix, from the start if this launch `begins`.

    `solves.py` explains the other arguments.
    """
    item = tl.program_id(0).to(tl.int64)
    n = split + columns
    matrix = Matrix(
        entries=entries + tl.load(items + item) * item_stride,
        row_stride=row_stride,
        rows=rows,
        columns=columns,
        split=split,
        diagonal=diagonals + item * n,
    )
    exchange = exchange_in(workspaces + item * room, statuses + item, n)
    lanczos = _Lanczos(
        n=n,
        left_out=vectors.LeftOut(compress, deflated + item * deflated_count * n, deflated_count),
        exchange=exchange,
        space=_space_in(exchange, max_steps),
        stopping=_Stopping(
            tolerance=tolerance, accepted=accepted, max_steps=max_steps, max_products=max_products
        ),
        answer=_Answer(
            value=values + item,
            vector=eigenvectors + item * n,
            residual=residuals + item,
            scale=scales + item,
            products=steps + item,
        ),
    )
    if begins != 0:
        open_exchange(exchange)
        tl.store(lanczos.answer.products, 0)
        vectors.scale(exchange.operand, 1.0, starts + item * start_stride, n)
        _begin_cycle(lanczos)
    iterate(matrix, exchange, lanczos, products, _step, tile)


@triton.jit
def _space_in(exchange: Exchange, max_steps: tl.tensor) -> _Space:
    counters = exchange.scalars.to(tl.pointer_type(tl.int32))
    arrays = exchange.rest
    return _Space(
        unit=exchange.scalars,
        bound=exchange.scalars + 1,
        size=counters + 2,
        next_check=counters + 3,
        tridiagonal=Tridiagonal(
            alpha=arrays,
            beta=arrays + max_steps,
            weights=arrays + 2 * max_steps,
            pivots=arrays + 3 * max_steps,
            eliminated=arrays + 4 * max_steps,
        ),
        basis=arrays + 5 * max_steps,
    )


@triton.jit
def _begin_cycle(lanczos: _Lanczos) -> None:
    """From the vector that is in the operand."""
    x = lanczos.exchange.operand
    n = lanczos.n
    vectors.restrict(x, lanczos.left_out, n)
    vectors.scale(x, 1 / tl.sqrt(vectors.dot(x, x, n)), x, n)
    tl.store(lanczos.space.size, 0)
    tl.store(lanczos.space.next_check, _FIRST_CHECK)
    tl.debug_barrier()


@triton.jit
def _step(lanczos: _Lanczos) -> None:
    """Take in a product, and then finish, or ask for the next."""
    space = lanczos.space
    stopping = lanczos.stopping
    known = tl.load(space.size)
    products = tl.load(lanczos.answer.products) + 1
    if products == 1:
        unit = vectors.unit_for(lanczos.exchange.image, lanczos.n)
        least_scale = tl.load(lanczos.answer.scale, lanczos.left_out.number > 0, other=0)
        tl.store(space.unit, unit)
        tl.store(space.bound, least_scale * unit)
        tl.debug_barrier()
    previous_beta = tl.load(space.tridiagonal.beta + known - 1, known > 0, other=0)
    bound = tl.load(space.bound)

    alpha, beta = _recur(lanczos, known, previous_beta)
    bound = tl.maximum(bound, tl.abs(alpha) + beta + previous_beta)
    tl.store(space.tridiagonal.alpha + known, alpha)
    tl.store(space.tridiagonal.beta + known, beta)
    tl.store(space.bound, bound)
    tl.store(space.size, known + 1)
    tl.store(lanczos.answer.products, products)
    tl.debug_barrier()

    if not (beta < _INFINITY):
        _finish(lanczos, _NOT_FINITE, alpha, beta, bound)
    elif (known == 0) & (beta <= stopping.accepted * bound):
        _finish(lanczos, _CONVERGED, alpha, beta, bound)
    elif (known == 0) & (products >= stopping.max_products):
        _finish(lanczos, _UNCONVERGED, alpha, beta, bound)
    elif _cycle_is_over(lanczos, known + 1, beta, bound):
        _form_ritz_vector(lanczos, known + 1)
        _begin_cycle(lanczos)
    else:
        vectors.scale(lanczos.exchange.operand, 1 / beta, lanczos.exchange.image, lanczos.n)


@triton.jit
def _recur(lanczos: _Lanczos, known: tl.tensor, previous_beta: tl.tensor) -> tl.tuple:
    """The three-term recurrence. It gives α and β, and leaves β times the next vector."""
    n = lanczos.n
    q = lanczos.exchange.operand
    w = lanczos.exchange.image
    newest = lanczos.space.basis + known.to(tl.int64) * n
    previous = newest - tl.minimum(known, 1) * n  # At first there is none, and its factor is 0.
    vectors.scale(newest, 1.0, q, n)
    vectors.update(tl.load(lanczos.space.unit), w, -previous_beta, previous, n)
    alpha = vectors.dot(q, w, n)
    vectors.update(1.0, w, -alpha, q, n)
    vectors.restrict(w, lanczos.left_out, n)
    return alpha, tl.sqrt(vectors.dot(w, w, n))


@triton.jit
def _cycle_is_over(
    lanczos: _Lanczos, size: tl.tensor, beta: tl.tensor, bound: tl.tensor
) -> tl.tensor:
    """If it is, the Ritz vector's coordinates have been found."""
    space = lanczos.space
    goal = lanczos.stopping.tolerance * bound
    is_over = (size == lanczos.stopping.max_steps) | (beta <= goal)
    if is_over | (size >= tl.load(space.next_check)):
        top_eigenvector(space.tridiagonal, size, bound)
        excess = beta * tl.load(space.tridiagonal.weights + size - 1) / goal
        if excess > 1:
            wait = (tl.log(excess) * _STEPS_PER_E_FOLD).to(tl.int32)
            tl.store(space.next_check, size + 1 + wait)
            tl.debug_barrier()
        else:
            is_over = True
    return is_over


@triton.jit
def _form_ritz_vector(lanczos: _Lanczos, size: tl.tensor) -> None:
    """In the operand."""
    n = lanczos.n
    for first_entry in range(0, n, _TILE_ENTRIES):
        at = first_entry + tl.arange(0, _TILE_ENTRIES)
        sums = tl.full([_TILE_VECTORS, _TILE_ENTRIES], 0, tl.float32)
        for first_vector in range(0, size, _TILE_VECTORS):
            which = first_vector + tl.arange(0, _TILE_VECTORS)
            weights = tl.load(lanczos.space.tridiagonal.weights + which, which < size, other=0)
            offsets = which.to(tl.int64)[:, None] * n + at[None, :]
            inside = (which < size)[:, None] & (at < n)[None, :]
            sums += weights[:, None] * tl.load(lanczos.space.basis + offsets, inside, other=0)
        tl.store(lanczos.exchange.operand + at, tl.sum(sums, 0), at < n)
    tl.debug_barrier()


@triton.jit
def _finish(
    lanczos: _Lanczos, status: tl.constexpr, value: tl.tensor, residual: tl.tensor, bound: tl.tensor
) -> None:
    """The operand is the answer. The numbers go back to the matrix's own units."""
    answer = lanczos.answer
    unit = tl.load(lanczos.space.unit)
    vectors.scale(answer.vector, 1.0, lanczos.exchange.operand, lanczos.n)
    tl.store(answer.value, value / unit)
    tl.store(answer.residual, residual / unit)
    tl.store(answer.scale, bound / unit)
    tl.store(lanczos.exchange.status, status)
