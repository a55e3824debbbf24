"""The product of a sparse matrix in compressed rows with a vector."""

from functools import partial

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.atomic import new_queue, take_next
from nlap_torch.threads import on_all_threads

# Threads take short runs of rows from a queue, because hubs tend to be listed together.
_ROWS_PER_TASK = 256
# One more thread is woken for each so many stored entries.
_ENTRIES_PER_THREAD = 200_000


def multiply(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out = S·x, where row i of S is entries `starts[i]` up to `starts[i + 1]`."""
    work = partial(
        _multiply_rows,
        queue=new_queue(),
        starts=starts,
        columns=columns,
        values=values,
        x=x,
        out=out,
    )
    on_all_threads(work, most=1 + len(columns) // _ENTRIES_PER_THREAD)


@kernel(allocates=False)
def _multiply_rows(
    queue: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    while True:
        first = take_next(queue) * _ROWS_PER_TASK
        if first >= len(out):
            return
        for row in range(first, min(first + _ROWS_PER_TASK, len(out))):
            total = 0.0
            # An unsigned index spares Numba's test for a negative one.
            for at in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                total += values[at] * x[np.uintp(columns[at])]
            out[row] = total
