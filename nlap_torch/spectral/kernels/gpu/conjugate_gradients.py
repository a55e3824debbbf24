"""(λ₁ − L)⁺·target for a batch of stored matrices, by conjugate gradients.

λ₁ − L is positive on the complement of its top eigenvector, and the residual is kept there.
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

_CONVERGED = tl.constexpr(int(Status.CONVERGED))
_UNCONVERGED = tl.constexpr(int(Status.UNCONVERGED))
_NOT_FINITE = tl.constexpr(int(Status.NOT_FINITE))
_INFINITY = tl.constexpr(float("inf"))
# So much of a target that lies along the eigenvector may be left when that part is taken out.
_ROUNDING = tl.constexpr(6e-7)


class _Stopping(NamedTuple):
    """`tolerance` is the residual relative to the target's, and `least_gap` is relative to ‖L‖."""

    tolerance: tl.tensor
    least_gap: tl.tensor
    max_products: tl.tensor


class _Space(NamedTuple):
    """Pointers to what lasts from one step to the next. The direction is the exchange's operand.

    Attributes:
        unit: Every product with λ₁ − L is multiplied by this, which brings the first to size 1.
        target_unit: The same for the target.
        squares: The residual's squared norm.
        goal: What that has to fall to.
    """

    unit: tl.tensor
    target_unit: tl.tensor
    squares: tl.tensor
    goal: tl.tensor
    products: tl.tensor
    residual: tl.tensor


class _System(NamedTuple):
    n: tl.tensor
    left_out: vectors.LeftOut
    value: tl.tensor
    vector: tl.tensor
    target: tl.tensor
    solution: tl.tensor
    exchange: Exchange
    space: _Space
    stopping: _Stopping


@kernel
def apply_resolvents(
    entries: tl.tensor,
    items: tl.tensor,
    diagonals: tl.tensor,
    deflated: tl.tensor,
    workspaces: tl.tensor,
    statuses: tl.tensor,
    values: tl.tensor,
    eigenvectors: tl.tensor,
    targets: tl.tensor,
    solutions: tl.tensor,
    item_stride: tl.int64,
    row_stride: tl.int64,
    room: tl.int64,
    rows: tl.int32,
    columns: tl.int32,
    split: tl.int32,
    compress: tl.int32,
    deflated_count: tl.int32,
    begins: tl.int32,
    products: tl.int32,
    max_products: tl.int32,
    tolerance: tl.float32,
    least_gap: tl.float32,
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
    system = _System(
        n=n,
        left_out=vectors.LeftOut(compress, deflated + item * deflated_count * n, deflated_count),
        value=tl.load(values + item),
        vector=eigenvectors + item * n,
        target=targets + item * n,
        solution=solutions + item * n,
        exchange=exchange,
        space=_space_in(exchange),
        stopping=_Stopping(tolerance=tolerance, least_gap=least_gap, max_products=max_products),
    )
    if begins != 0:
        open_exchange(exchange)
        _begin(system)
    iterate(matrix, exchange, system, products, _step, tile)


@triton.jit
def _space_in(exchange: Exchange) -> _Space:
    scalars = exchange.scalars
    return _Space(
        unit=scalars,
        target_unit=scalars + 1,
        squares=scalars + 2,
        goal=scalars + 3,
        products=scalars.to(tl.pointer_type(tl.int32)) + 4,
        residual=exchange.rest,
    )


@triton.jit
def _begin(system: _System) -> None:
    n = system.n
    space = system.space
    target_unit = vectors.unit_for(system.target, n)
    vectors.scale(space.residual, target_unit, system.target, n)
    whole = vectors.dot(space.residual, space.residual, n)
    _deflate(system, space.residual)
    squares = vectors.dot(space.residual, space.residual, n)
    vectors.scale(system.exchange.operand, 1.0, space.residual, n)
    vectors.clear(system.solution, n)

    if squares <= whole * _ROUNDING * _ROUNDING:  # There is nothing to solve.
        tl.store(system.exchange.status, _CONVERGED)
    tl.store(space.target_unit, target_unit)
    tl.store(space.squares, squares)
    tl.store(space.goal, system.stopping.tolerance * system.stopping.tolerance * squares)
    tl.store(space.products, 0)
    tl.debug_barrier()


@triton.jit
def _deflate(system: _System, x: tl.tensor) -> None:
    vectors.update(1.0, x, -vectors.dot(system.vector, x, system.n), system.vector, system.n)
    vectors.restrict(x, system.left_out, system.n)


@triton.jit
def _step(system: _System) -> None:
    """Take in a product, and then finish, or ask for the next."""
    n = system.n
    space = system.space
    direction = system.exchange.operand
    image = system.exchange.image
    products = tl.load(space.products) + 1
    previous_squares = tl.load(space.squares)

    vectors.update(-1.0, image, system.value, direction, n)
    if products == 1:
        tl.store(space.unit, vectors.unit_for(image, n) * vectors.largest(direction, n))
        tl.debug_barrier()
    vectors.scale(image, tl.load(space.unit), image, n)
    curvature = vectors.dot(direction, image, n)
    length = previous_squares / curvature
    vectors.update(1.0, system.solution, length, direction, n)
    vectors.update(1.0, space.residual, -length, image, n)
    _deflate(system, space.residual)
    squares = vectors.dot(space.residual, space.residual, n)
    tl.store(space.squares, squares)
    tl.store(space.products, products)

    if not (tl.abs(curvature) < _INFINITY):
        tl.store(system.exchange.status, _NOT_FINITE)
        vectors.scale(system.solution, float("nan"), system.solution, n)
    elif (curvature > 0) & (squares <= tl.load(space.goal)):
        _finish(system)
    elif (curvature <= 0) | (products >= system.stopping.max_products):
        _give_up(system)
    else:
        vectors.update(squares / previous_squares, direction, 1.0, space.residual, n)


@triton.jit
def _finish(system: _System) -> None:
    """The solution's Rayleigh quotient shows the gap below λ₁, which rounding must not rival."""
    n = system.n
    solution = system.solution
    unit = tl.load(system.space.unit)
    target_unit = tl.load(system.space.target_unit)
    _deflate(system, solution)
    along_target = vectors.dot(solution, system.target, n) * target_unit
    gap = along_target / vectors.dot(solution, solution, n)
    norm = tl.maximum(tl.abs(system.value) * unit, 1.0)
    if gap >= system.stopping.least_gap * norm:
        vectors.scale(solution, unit / target_unit, solution, n)
        tl.store(system.exchange.status, _CONVERGED)
    else:
        _give_up(system)


@triton.jit
def _give_up(system: _System) -> None:
    """Zero leaves this matrix's eigenvector out of a gradient."""
    vectors.clear(system.solution, system.n)
    tl.store(system.exchange.status, _UNCONVERGED)
