"""Numba compilation that is cached on disk and shares torch's thread budget."""

import threading
from collections.abc import Callable
from typing import Any

import numba
import torch

# NaN and infinity keep their meaning: the kernels rely on them to report failure.
_REASSOCIATE = {"reassoc", "contract", "nsz"}
# Numba's portable threading layer aborts the process if two threads enter it at once.
_PARALLEL = threading.RLock()


def kernel(parallel: bool = False, allocates: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """Compile on first use. The cache is beside the source or, failing that, in the user's home.

    A kernel that allocates nothing can do without reference counts, which are atomic and cost
    more than the arithmetic on a short vector.
    """

    def compile_lazily(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"nogil": True, "fastmath": _REASSOCIATE, "error_model": "numpy"}
        if not allocates:
            options |= {"_nrt": False, "forceinline": True}
        try:
            return numba.njit(cache=True, parallel=parallel, **options)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return numba.njit(parallel=parallel, **options)(function)

    return compile_lazily


def on_all_threads(team: Callable[..., None], alone: Callable[..., None], *arguments: Any) -> None:
    """Call `team(threads, *arguments)` on torch's number of threads, or `alone(*arguments)` on one.

    One thread must not enter OpenMP, which aborts in a forked process such as a DataLoader worker.
    """
    budget = torch.get_num_threads()
    threads = min(budget, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads == 1:
        return alone(*arguments)
    with _PARALLEL:
        numba.set_num_threads(threads)
        # Starting Numba's OpenMP layer resets the count that it shares with torch.
        if torch.get_num_threads() != budget:
            torch.set_num_threads(budget)
        return team(threads, *arguments)
