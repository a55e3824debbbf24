"""What the user sees of a training run: a progress bar and TensorBoard."""

from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from tqdm import tqdm

from nlap_torch.figures import styled
from nlap_torch.training.picture import draw_sigma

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
        self._bar = tqdm(
            desc="Training",
            total=trainer.estimated_stepping_batches * trainer.accumulate_grad_batches,
            initial=trainer.global_step * trainer.accumulate_grad_batches,
            unit="step",
            mininterval=0.5,
            disable=not self._enabled,
        )

    def on_train_batch_end(self, *args: Any) -> None:
        self._bar.update()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        names = {"val/loss": "loss", "val/accuracy": "accuracy", "beta_star": "β*"}
        shown = [f"{names[k]} {v:.4f}" for k, v in pl_module.metrics.items() if k in names]
        self._bar.set_postfix_str(", ".join([f"epoch {trainer.current_epoch + 1}", *shown]), False)

    def on_train_end(self, *args: Any) -> None:
        self._bar.close()

    def on_exception(self, *args: Any) -> None:
        if self._bar is not None:
            self._bar.close()


class Board(Checkpoint):
    """Scalars each epoch; σ's curve and λ₁'s histograms a few times a run.

    Only callbacks of this base class run after the module has ended its epoch.
    """

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if not trainer.is_global_zero or trainer.logger is None:
            return
        done, epochs = trainer.current_epoch + 1, trainer.max_epochs or 1
        trainer.logger.log_metrics(pl_module.metrics, step=done)
        if done > 1 and done < epochs and done % max(epochs // _PICTURES_PER_RUN, 10):
            return
        writer, model = trainer.logger.experiment, pl_module.model  # type: ignore[attr-defined]
        label, eigenvalue = pl_module.validation_rows.T[:2]
        for name, value in (("null", 0), ("planted", 1)):
            if (label == value).any():
                writer.add_histogram(
                    f"eigenvalue/{name}", eigenvalue[label == value], done, bins="auto"
                )
        with styled(5, 3.4, layout=None) as figure:  # Laying it out would take a whole epoch.
            figure.subplots_adjust(left=0.12, bottom=0.13, right=0.97, top=0.97)
            draw_sigma(figure.add_subplot(), model.sigma, model.monotone_sigma(), pl_module.law)
            writer.add_figure("sigma", figure, done, close=False)
