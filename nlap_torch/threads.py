"""Run a compiled kernel on torch's own threads.

Numba's threads belong to a second OpenMP runtime, whose idle threads spin against torch's, and a
parallel kernel takes seconds more to compile. Python's threads sleep, and wake a millisecond late.
"""

import ctypes
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch

_OpenMPTask = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def thread_count() -> int:
    """How many threads `on_all_threads` has."""
    return torch.get_num_threads()


def on_all_threads(work: Callable[[], None], most: int | None = None) -> None:
    """Call `work` once on each of torch's threads, or on `most` of them, and wait for all.

    The calls divide the work among themselves, and any one of them must be able to finish it alone.
    """
    threads = thread_count()
    wanted = min(threads, most or threads)
    if wanted == 1:
        work()
        return
    arrivals = itertools.count()
    failures: list[BaseException] = []

    def task(_: object) -> None:
        try:
            if next(arrivals) < wanted:
                work()
        except BaseException as failure:  # It could not pass through C.
            failures.append(failure)

    parallel = _torch_openmp()
    if parallel is None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(task, range(threads)))
    else:
        parallel(_OpenMPTask(task), None, threads, 0)
    if failures:
        raise failures[0]


@cache
def _torch_openmp() -> Callable[..., None] | None:
    """`GOMP_parallel(task, data, threads, flags)` of torch's runtime, if that has one."""
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = (_OpenMPTask, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint)
    parallel.restype = None
    return parallel
