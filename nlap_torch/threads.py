"""Run a compiled kernel on torch's own threads.

Numba's threads belong to a second OpenMP runtime, whose idle threads spin against torch's, and a
parallel kernel takes seconds more to compile. Python's threads sleep, and wake a millisecond late.
"""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import torch

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def on_all_threads(work: Callable[..., None], job: Any, most: int | None = None) -> None:
    """Call `work(queue, job)` on each of torch's threads, which take tickets from the queue."""
    queue, threads = np.zeros(2, np.intp), torch.get_num_threads()
    if min(threads, most or threads) == 1:
        return work(queue, job)
    failures: list[BaseException] = []
    seats = iter(range(min(threads, most or threads)))

    def task(_: object) -> None:
        try:
            if next(seats, None) is not None:
                work(queue, job)
        except BaseException as failure:  # It could not pass through C.
            failures.append(failure)

    if parallel := _torch_openmp():
        parallel(_Task(task), None, threads, 0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(task, range(threads)))
    if failures:
        raise failures[0]


@cache
def _torch_openmp() -> Any:
    """The entrance of the runtime that torch is linked to, if that has the usual one."""
    if hasattr(os, "register_at_fork"):
        # The threads are gone in a forked child, which would hang on waiting for them.
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes, parallel.restype = (
        (_Task, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint),
        None,
    )
    return parallel
