"""The product with one matrix of a batch, and the loop that alternates it with a method's step.

The grid is (matrices, bands). Where several programs share a product, the last of them to finish
takes the step, and the end of the launch hands the next vector to them all.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from nlap_torch.spectral.kernels.gpu import layout
from nlap_torch.spectral.kernels.gpu.definition import loop_condition

_RUNNING = tl.constexpr(int(layout.Status.RUNNING))
_STREAMED = tl.constexpr(layout.STREAMED)
_HEADER = tl.constexpr(layout.HEADER)
# The tiles of a streamed product: wide for Y·x, and tall for Yᵀ·x.
_BAND_ROWS = tl.constexpr(layout.BAND_ROWS)
_BAND_COLUMNS = tl.constexpr(256)
_STRIP_ROWS = tl.constexpr(64)
_STRIP_COLUMNS = tl.constexpr(64)


class Matrix(NamedTuple):
    """One L. With two modes it is [[0, Y], [Yᵀ, 0]] + diag, for the stored entries Y."""

    entries: tl.tensor
    row_stride: tl.tensor
    rows: tl.tensor
    columns: tl.tensor
    # Where the columns' part of a vector starts: 0, or `rows` if there are two modes.
    split: tl.tensor
    diagonal: tl.tensor


class Exchange(NamedTuple):
    """Where a method and the product meet. All are pointers.

    Attributes:
        operand: The x that the method wants multiplied.
        image: L·x, with no projection. The method may overwrite it.
        status: The method sets this when it has finished.
        arrivals: How many programs have done their band of this product.
        scalars: The rest of the header, for the method's own use.
        rest: The workspace after the two vectors, likewise.
    """

    operand: tl.tensor
    image: tl.tensor
    status: tl.tensor
    arrivals: tl.tensor
    scalars: tl.tensor
    rest: tl.tensor


@triton.jit
def exchange_in(workspace: tl.tensor, status: tl.tensor, n: tl.tensor) -> Exchange:
    """From one matrix's workspace and its status."""
    operand = workspace + _HEADER
    return Exchange(
        operand=operand,
        image=operand + n,
        status=status,
        arrivals=workspace.to(tl.pointer_type(tl.int32)),
        scalars=workspace + 1,
        rest=operand + 2 * n,
    )


@triton.jit
def open_exchange(exchange: Exchange) -> None:
    """Before the first product."""
    tl.store(exchange.status, _RUNNING)
    tl.store(exchange.arrivals, 0)
    tl.debug_barrier()


@triton.jit
def iterate(
    matrix: Matrix,
    exchange: Exchange,
    method: tl.tuple,
    products: tl.tensor,
    step: tl.constexpr,
    tile: tl.constexpr,
) -> None:
    """Multiply and call `step(method)`, until that has finished or so many times.

    With more than one band, `products` must be 1.
    """
    if tile != _STREAMED:
        entries = _load_whole(matrix, tile)
    taken = 0
    running = tl.load(exchange.status) == _RUNNING
    # Addresses that are hoisted out of the loop would push the matrix out of the registers.
    while loop_condition(running & (taken < products), disable_licm=tile != _STREAMED):
        if tile == _STREAMED:
            _multiply_streaming(matrix, exchange)
        else:
            _multiply_on_chip(matrix, entries, exchange, tile)
        tl.debug_barrier()
        if _is_last_to_arrive(exchange):
            step(method)
            tl.debug_barrier()
            running = tl.load(exchange.status) == _RUNNING
        taken += 1


@triton.jit
def _is_last_to_arrive(exchange: Exchange) -> tl.tensor:
    """The count's acquire and release make every band's stores visible to the last program."""
    bands = tl.num_programs(1)
    is_last = bands == 1
    if bands > 1:
        earlier = tl.atomic_add(exchange.arrivals, 1, sem="acq_rel", scope="gpu")
        is_last = earlier == bands - 1
        tl.debug_barrier()
        tl.store(exchange.arrivals, 0, is_last)
    return is_last


@triton.jit
def _load_whole(matrix: Matrix, tile: tl.constexpr) -> tl.tensor:
    at = tl.arange(0, tile)
    return _load_tile(matrix, at, at)


@triton.jit
def _load_tile(matrix: Matrix, rows: tl.tensor, columns: tl.tensor) -> tl.tensor:
    """Zero beyond the matrix. The stride has 64 bits, and so have the offsets."""
    offsets = rows[:, None] * matrix.row_stride + columns[None, :]
    inside = (rows < matrix.rows)[:, None] & (columns < matrix.columns)[None, :]
    return tl.load(matrix.entries + offsets, inside, other=0)


@triton.jit
def _multiply_on_chip(
    matrix: Matrix, entries: tl.tensor, exchange: Exchange, tile: tl.constexpr
) -> None:
    """A symmetric matrix needs only Yᵀ·x, whose sums stay within a thread."""
    at = tl.arange(0, tile)
    is_row = at < matrix.rows
    is_column = at < matrix.columns
    of_rows = tl.load(exchange.operand + at, is_row, other=0)
    by_column = tl.sum(entries * of_rows[:, None], 0)
    _store_image(matrix, exchange, matrix.split + at, is_column, by_column)
    if matrix.split > 0:
        of_columns = tl.load(exchange.operand + matrix.split + at, is_column, other=0)
        # A thread holds the sums of many rows. Adding the diagonal's part to them there would spill
        # registers, so they go through memory, and come back one to a thread.
        tl.store(exchange.image + at, tl.sum(entries * of_columns[None, :], 1), is_row)
        tl.debug_barrier()
        by_row = tl.load(exchange.image + at, is_row)
        tl.debug_barrier()
        _store_image(matrix, exchange, at, is_row, by_row)


@triton.jit
def _multiply_streaming(matrix: Matrix, exchange: Exchange) -> None:
    """This program's share of L·x: every so many bands of rows, and of strips of columns."""
    band = tl.program_id(1)
    bands = tl.num_programs(1)
    for first in range(band * _BAND_ROWS, matrix.rows, bands * _BAND_ROWS):
        rows = first + tl.arange(0, _BAND_ROWS)
        by_row = _rows_times(matrix, rows, exchange.operand + matrix.split)
        _store_image(matrix, exchange, rows, rows < matrix.rows, by_row)
    if matrix.split > 0:
        for first in range(band * _STRIP_COLUMNS, matrix.columns, bands * _STRIP_COLUMNS):
            columns = first + tl.arange(0, _STRIP_COLUMNS)
            by_column = _columns_times(matrix, columns, exchange.operand)
            inside = columns < matrix.columns
            _store_image(matrix, exchange, matrix.split + columns, inside, by_column)


@triton.jit
def _rows_times(matrix: Matrix, rows: tl.tensor, x: tl.tensor) -> tl.tensor:
    sums = tl.full([_BAND_ROWS, _BAND_COLUMNS], 0, tl.float32)
    for first in range(0, matrix.columns, _BAND_COLUMNS):
        columns = first + tl.arange(0, _BAND_COLUMNS)
        factors = tl.load(x + columns, columns < matrix.columns, other=0)
        sums += _load_tile(matrix, rows, columns) * factors[None, :]
    return tl.sum(sums, 1)


@triton.jit
def _columns_times(matrix: Matrix, columns: tl.tensor, x: tl.tensor) -> tl.tensor:
    sums = tl.full([_STRIP_ROWS, _STRIP_COLUMNS], 0, tl.float32)
    for first in range(0, matrix.rows, _STRIP_ROWS):
        rows = first + tl.arange(0, _STRIP_ROWS)
        factors = tl.load(x + rows, rows < matrix.rows, other=0)
        sums += _load_tile(matrix, rows, columns) * factors[:, None]
    return tl.sum(sums, 0)


@triton.jit
def _store_image(
    matrix: Matrix, exchange: Exchange, at: tl.tensor, inside: tl.tensor, sums: tl.tensor
) -> None:
    """Add the diagonal's part to some entries of the product."""
    own = tl.load(matrix.diagonal + at, inside) * tl.load(exchange.operand + at, inside)
    tl.store(exchange.image + at, sums + own, inside)
