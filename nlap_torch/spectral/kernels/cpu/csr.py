"""The product of a sparse matrix in compressed rows with a vector."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.atomic import new_queue, take_next
from nlap_torch.threads import on_all_threads

# Threads take short runs of rows from a queue, because hubs tend to be listed together.
_ROWS_PER_TASK = 1024
# One more thread is woken for each so many stored entries.
_ENTRIES_PER_THREAD = 200_000


class Rows(NamedTuple):
    """Row i is the entries from `starts[i]` up to `starts[i + 1]`.

    It is row `order[i]` of the matrix. With an empty `order` the rows are in their own.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    order: np.ndarray


def sorted_by_length(rows: Rows) -> Rows:
    """A copy in which the CPU can predict where a row ends, which matters for short rows."""
    n = len(rows.starts) - 1
    # Rows stay within their task, so that two threads seldom write to one cache line.
    tasks = np.arange(n) // _ROWS_PER_TASK
    order = np.lexsort((np.diff(rows.starts), tasks)).astype(rows.starts.dtype)
    matrix = csr_array((rows.values, rows.columns, rows.starts), shape=(n, n))[order]
    return Rows(matrix.indptr, matrix.indices, matrix.data, order)


def multiply(rows: Rows, x: np.ndarray, out: np.ndarray) -> None:
    """out = S·x."""
    work = partial(_multiply_rows, queue=new_queue(), rows=rows, x=x, out=out)
    on_all_threads(work, most=1 + len(rows.columns) // _ENTRIES_PER_THREAD)


@kernel(allocates=False)
def _multiply_rows(queue: np.ndarray, rows: Rows, x: np.ndarray, out: np.ndarray) -> None:
    starts, columns, values, order = rows
    while True:
        first = take_next(queue) * _ROWS_PER_TASK
        if first >= len(out):
            return
        for row in range(first, min(first + _ROWS_PER_TASK, len(out))):
            total = 0.0
            # An unsigned index spares Numba's test for a negative one.
            for at in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                total += values[at] * x[np.uintp(columns[at])]
            out[order[row] if len(order) else row] = total
