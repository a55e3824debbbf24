"""The host's cost of a training step: tiny matrices, against a LightningModule that does nothing.

It runs the CPU's kernels, so it leaves out the cost of a GPU's launches.
"""

import logging
import statistics
import time
import warnings
from itertools import pairwise

import lightning as L
import torch
from torch import Tensor

import nlap_torch as nl

N = 9
BATCH_SIZE = 4
STEPS = 150
# Many short rounds, since the load on a shared machine changes by the second.
ROUNDS = 31


class Empty(L.LightningModule):
    """One parameter, the cheapest loss, and fused AdamW. Its batches are integers."""

    def __init__(self) -> None:
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(1))

    def training_step(self, batch: object, batch_idx: int) -> Tensor:
        return self.weight.sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), fused=True)


class Clock(L.Callback):
    """The time at the end of each step, so that fetching the next batch counts too."""

    def __init__(self) -> None:
        self.times: list[float] = []

    def on_train_batch_end(self, *_: object) -> None:
        self.times.append(time.perf_counter())


def seconds_per_step(module: L.LightningModule, data: object) -> float:
    clock = Clock()
    trainer = L.Trainer(
        accelerator="cpu",
        max_steps=STEPS,
        limit_val_batches=0,
        callbacks=[clock],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, data)
    return statistics.median(later - earlier for earlier, later in pairwise(clock.times))


def main() -> None:
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    data = nl.MatrixData(n=N, samples=2 * STEPS * BATCH_SIZE, batch_size=BATCH_SIZE)
    empty_times = []
    our_times = []
    for _ in range(ROUNDS):
        empty_times.append(seconds_per_step(Empty(), range(STEPS)))
        our_times.append(seconds_per_step(nl.SigmaLearner(), data))
    ratio = statistics.median(
        ours / empty for ours, empty in zip(our_times, empty_times, strict=True)
    )
    empty = statistics.median(empty_times)
    ours = statistics.median(our_times)
    print(f"empty {1e3 * empty:.2f} ms a step, nlap-torch {1e3 * ours:.2f} ms: {ratio:.2f}×")


if __name__ == "__main__":
    main()
