"""Time several contenders in turn, so that a noisy machine treats them alike."""

import statistics
import time
from collections.abc import Callable, Mapping

import torch

# Lets the last contender's thread pool stop spinning.
PAUSE_SECONDS = 0.2
# In each round a contender is repeated until it has run for this long.
ROUND_SECONDS = 0.3

Work = Callable[[], object]


def seconds(work: Work) -> float:
    """Wall time of one call, including whatever it left running on a GPU."""
    started = time.perf_counter()
    work()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - started


def race(contenders: Mapping[str, Work], rounds: int = 5) -> dict[str, float]:
    """The median time of each, in seconds, after one call to warm it up."""
    for work in contenders.values():
        work()
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            times[name].append(_one_round(work))
    return {name: statistics.median(taken) for name, taken in times.items()}


def _one_round(work: Work) -> float:
    time.sleep(PAUSE_SECONDS)
    taken = [seconds(work)]
    while sum(taken) < ROUND_SECONDS:
        taken.append(seconds(work))
    return statistics.median(taken)
