"""A default training run's step on a GPU, with each solver, against one on the CPU."""

import tempfile
import time

import lightning as L
import torch

import nlap_torch as nl

# The first epoch draws the data, chooses the solver and compiles, so only the later ones count.
EPOCHS = 4
CONTENDERS = {
    "eigvalsh": {"solver": "eigvalsh"},
    "lanczos": {"solver": "lanczos"},
    "fused": {"solver": "fused"},
    "fused, compiled": {"solver": "fused", "model": {"compile": True}},
}


class Clock(L.Callback):
    """The time of an epoch's steps, until the device has finished them."""

    def __init__(self) -> None:
        self.started = 0.0
        self.seconds_per_step: list[float] = []

    def on_train_epoch_start(self, *_: object) -> None:
        self.started = time.perf_counter()

    def on_train_batch_end(self, trainer: L.Trainer, *_: object) -> None:
        if trainer.is_last_batch:
            if torch.cuda.is_initialized():
                torch.cuda.synchronize()
            taken = time.perf_counter() - self.started
            self.seconds_per_step.append(taken / trainer.num_training_batches)


def seconds_per_step(accelerator: str, **settings: object) -> float:
    clock = Clock()
    trainer = {"max_epochs": EPOCHS, "accelerator": accelerator, "callbacks": [clock]}
    with tempfile.TemporaryDirectory() as folder:
        nl.train(folder, trainer=trainer, progress=False, **settings)
    return min(clock.seconds_per_step[1:])


def main() -> None:
    on_cpu = seconds_per_step("cpu")
    print(f"{'the CPU':<17}{1e3 * on_cpu:7.2f} ms a step")
    if not torch.cuda.is_available():
        raise SystemExit("There is no GPU to compare with.")
    for name, settings in CONTENDERS.items():
        taken = seconds_per_step("cuda", **settings)
        print(f"{name:<17}{1e3 * taken:7.2f} ms a step, {on_cpu / taken:.1f}× the CPU")


if __name__ == "__main__":
    main()
