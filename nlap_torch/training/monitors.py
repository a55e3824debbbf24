"""What the user sees of a training run: a progress bar and TensorBoard."""

import math
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Callback, ProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from tqdm import tqdm

from nlap_torch.figures import styled
from nlap_torch.training.picture import draw_run, picture_size

_PICTURES_PER_RUN = 8


class EpochBar(ProgressBar):
    """One bar over the whole run. An epoch can be too short for a bar of its own."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        steps = trainer.estimated_stepping_batches
        self._bar = tqdm(
            desc="Training",
            total=steps * trainer.accumulate_grad_batches if 0 < steps < math.inf else None,
            initial=trainer.global_step * trainer.accumulate_grad_batches,
            unit="step",
            mininterval=0.5,
            disable=not self._enabled,
        )

    def on_train_batch_end(self, *args: Any) -> None:
        self._bar.update()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        names = {"val/loss": "loss", "val/accuracy": "accuracy", "beta_star": "β*"}
        shown = [
            f"{names[k]} {v:.4f}" for k, v in trainer.progress_bar_metrics.items() if k in names
        ]
        self._bar.set_postfix_str(", ".join([f"epoch {trainer.current_epoch + 1}", *shown]), False)

    def on_train_end(self, *args: Any) -> None:
        self._bar.close()

    def on_exception(self, *args: Any) -> None:
        if self._bar is not None:
            self._bar.close()


class Pictures(Callback):
    """σ's curve and λ₁'s histograms in TensorBoard, a few times a run."""

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        done, epochs = trainer.current_epoch + 1, max(trainer.max_epochs or 1, 1)
        last = done == epochs or trainer.should_stop or trainer.global_step == trainer.max_steps
        if done > 1 and not last and done % max(epochs // _PICTURES_PER_RUN, 10):
            return
        for logger in trainer.loggers if trainer.is_global_zero else ():
            if isinstance(logger, TensorBoardLogger):
                _draw(logger.experiment, pl_module, trainer.global_step)


def _draw(writer: Any, learner: Any, step: int) -> None:
    label, eigenvalue = learner.validation_rows.T[:2]
    for name, value in (("null", 0), ("planted", 1)):
        if (label == value).any():
            writer.add_histogram(
                f"eigenvalue/{name}", eigenvalue[label == value], step, bins="auto"
            )
    width, height = picture_size(learner.sigma)
    with styled(width, height, layout=None) as figure:  # Laying it out would take a whole epoch.
        figure.subplots_adjust(left=0.6 / width, bottom=0.13, right=0.97, top=0.97)
        draw_run(figure, learner.sigma, learner.monotone_sigma(), learner.problem)
        writer.add_figure("sigma", figure, step, close=False)
