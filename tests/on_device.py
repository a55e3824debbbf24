"""Training on the stand-in device, and what a step costs there."""

from typing import NamedTuple

import lightning as L
from lightning.pytorch.strategies import SingleDeviceStrategy
from stand_in import DEVICE, StandInAccelerator

import nlap_torch as nl

QUIET = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}


def trainer_on_the_device(**options):
    strategy = SingleDeviceStrategy(DEVICE, accelerator=StandInAccelerator())
    return L.Trainer(**options | {"strategy": strategy, "accelerator": "auto"})


# A run's settings are checked against the Trainer's signature.
trainer_on_the_device.__wrapped__ = L.Trainer


class Cost(NamedTuple):
    """Each of the last three makes the host wait."""

    operations: int
    reads: int
    solver_reads: int
    blocking_uploads: int


def cost_of_a_step(mode, data, **options):
    """From the end of one step to the end of the next, so that making the batch counts."""
    totals = []

    class Meter(L.Callback):
        def on_train_batch_end(self, *_):
            totals.append([getattr(mode, name) for name in Cost._fields])

    trainer = trainer_on_the_device(max_steps=3, limit_val_batches=0, callbacks=[Meter()], **QUIET)
    trainer.fit(nl.SigmaLearner(**options), data)
    _, before, after = totals
    return Cost(*(later - earlier for earlier, later in zip(before, after, strict=True)))
