"""A default training run's step on a GPU, with each solver, against one on the CPU."""

import argparse
import tempfile
import time

import lightning as L
import torch

import nlap_torch as nl

# The first epoch draws the data, chooses the solver and compiles, so only the later ones count.
EPOCHS = 3
# Each has its steps in an epoch, and its settings. torch's `eigvalsh` may take its matrices one by
# one, so it gets few steps and comes last.
CONTENDERS = {
    "fused": (30, {"solver": "fused"}),
    "fused, compiled": (30, {"solver": "fused", "model": {"compile": True}}),
    "lanczos": (10, {"solver": "lanczos"}),
    "eigvalsh": (2, {"solver": "eigvalsh"}),
}
STEPS_ON_THE_CPU = 30
REHEARSED_STEPS = 2
BATCH_SIZE = 200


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


def seconds_per_step(accelerator: str, steps: int, **settings: object) -> float:
    clock = Clock()
    trainer = {"max_epochs": EPOCHS, "accelerator": accelerator, "callbacks": [clock]}
    data = {"samples": steps * BATCH_SIZE * 5 // 4, "split": (0.8, 0.1, 0.1)}
    with tempfile.TemporaryDirectory() as folder:
        nl.train(folder, trainer=trainer, data=data, progress=False, **settings)
    return min(clock.seconds_per_step[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="cpu only rehearses, with few steps")
    device = parser.parse_args().device
    if device != "cpu" and not torch.cuda.is_available():
        raise SystemExit("There is no GPU to time.")
    on_cpu = seconds_per_step("cpu", STEPS_ON_THE_CPU)
    print(f"{'the CPU':<17}{1e3 * on_cpu:7.2f} ms a step")
    failed = []
    for name, (steps, settings) in CONTENDERS.items():
        try:
            taken = seconds_per_step(
                device, REHEARSED_STEPS if device == "cpu" else steps, **settings
            )
        except nl.NlapError as error:
            failed.append(f"{name}: {error}")
            continue
        print(f"{name:<17}{1e3 * taken:7.2f} ms a step, {on_cpu / taken:.1f}× the CPU")
    if failed:
        raise SystemExit("\n".join(failed))


if __name__ == "__main__":
    main()
