"""More threads than cores, as in a container that shows cores which it does not get. For Linux."""

import os
from functools import partial

import torch

import nlap_torch as nl
from benchmarks.timing import race

N = 2000
THREADS = 8


def solve_on(threads: int, matrix: torch.Tensor) -> None:
    torch.set_num_threads(threads)
    nl.top_eigenpair(matrix)


def main() -> None:
    one_core = {min(os.sched_getaffinity(0))}
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), one_core)
    matrix = nl.PlantedSubmatrix().sample(N, 0).matrix
    times = race(
        {"alone": partial(solve_on, 1, matrix), "crowded": partial(solve_on, THREADS, matrix)}
    )
    ratio = times["crowded"] / times["alone"]
    print(f"n = {N} on one core: {THREADS} threads take {ratio:.2f}× the time of one")


if __name__ == "__main__":
    main()
