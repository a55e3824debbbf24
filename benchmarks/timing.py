"""Time several contenders in turn, so that a noisy machine treats them alike."""

import statistics
import time
from collections.abc import Callable, Mapping

import torch


def seconds(work: Callable[[], object]) -> float:
    """Wall time of one call, including whatever it left running on a GPU."""
    started = time.perf_counter()
    work()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - started


def race(contenders: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """The median time of each. Every contender is warmed up, and repeats for 0.3 s a round."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for work in contenders.values():
        work()
    for _ in range(rounds):
        for name, work in contenders.items():
            time.sleep(0.2)  # Lets the last contender's thread pool stop spinning.
            taken = [seconds(work)]
            while sum(taken) < 0.3:
                taken.append(seconds(work))
            times[name].append(statistics.median(taken))
    return {name: statistics.median(values) for name, values in times.items()}
