"""What the user sees of a training run: a progress bar, and pictures in TensorBoard."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Callback, ProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from tqdm import tqdm

from nlap_torch.data.datamodule import MatrixData
from nlap_torch.ensembles.problems import in_words
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.training.learner import SigmaLearner
from nlap_torch.training.picture import picture_of_run, sample_rows
from nlap_torch.training.rendering import TENSORBOARD_DPI, add_picture, as_png
from nlap_torch.training.scores import ScoreColumns

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

# The logged metrics that the bar shows, and what it calls them.
_SHOWN_AS = {"val/loss": "loss", "val/accuracy": "accuracy", "beta_star": "β*"}
_SECONDS_BETWEEN_REFRESHES = 0.5

# Drawing is slow beside a small epoch, so a run gets few pictures, and never in quick succession.
_PICTURES_PER_RUN = 8
_FEWEST_EPOCHS_BETWEEN_PICTURES = 10
# Relative to the largest value. It keeps a histogram of equal values from having no width.
_HISTOGRAM_MARGIN = 1e-6


class EpochBar(ProgressBar):
    """One bar over the whole run. An epoch can be too short for a bar of its own."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: tqdm | None = None
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning counts the optimizer's steps, and the bar counts batches.
        steps = trainer.estimated_stepping_batches
        batches_per_step = trainer.accumulate_grad_batches
        self._bar = tqdm(
            desc="Training",
            total=steps * batches_per_step if 0 < steps < math.inf else None,
            initial=trainer.global_step * batches_per_step,
            unit="step",
            mininterval=_SECONDS_BETWEEN_REFRESHES,
            disable=not self._enabled,
        )

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        shown = [f"epoch {trainer.current_epoch + 1}"]
        for name, value in trainer.progress_bar_metrics.items():
            if name in _SHOWN_AS:
                shown.append(f"{_SHOWN_AS[name]} {value:.4f}")
        if self._bar is not None:
            self._bar.set_postfix_str(", ".join(shown), refresh=False)

    def on_train_batch_end(self, *args: object) -> None:
        if self._bar is not None:
            self._bar.update()

    def on_train_end(self, *args: object) -> None:
        self._close()

    def on_exception(self, *args: object) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Pictures(Callback):
    """What is learned and λ₁'s histograms in TensorBoard, a few times a run; and any weights."""

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        learner = cast(SigmaLearner, pl_module)
        for logger in trainer.loggers:
            if not isinstance(logger, TensorBoardLogger):
                continue
            _log_weights(logger.experiment, learner, trainer.global_step)
            is_last = _is_last_epoch(trainer)
            if is_last or _pictures_are_due(trainer):
                _log_eigenvalues(logger.experiment, learner, trainer.global_step)
                _log_problem(logger.experiment, learner, trainer.global_step)
                if not is_last:  # The run's own figure will be the last picture.
                    _log_sigma(logger.experiment, learner, trainer)


def _is_last_epoch(trainer: Trainer) -> bool:
    has_all_epochs = trainer.current_epoch + 1 == trainer.max_epochs
    return has_all_epochs or trainer.should_stop or trainer.global_step == trainer.max_steps


def _pictures_are_due(trainer: Trainer) -> bool:
    """After the first epoch, and then at even intervals."""
    done = trainer.current_epoch + 1
    epochs = max(trainer.max_epochs or 1, 1)  # With no limit it is None or −1.
    interval = max(epochs // _PICTURES_PER_RUN, _FEWEST_EPOCHS_BETWEEN_PICTURES)
    return done == 1 or done % interval == 0


def _log_eigenvalues(writer: "SummaryWriter", learner: SigmaLearner, step: int) -> None:
    columns = ScoreColumns(*learner.validation_rows.T)
    labels = columns.label
    eigenvalues = columns.eigenvalue
    for name, label in (("null", 0), ("planted", 1)):
        chosen = eigenvalues[labels == label]
        if len(chosen):
            writer.add_histogram(f"eigenvalue/{name}", chosen, step, bins=_bin_edges(chosen))


def _bin_edges(values: np.ndarray) -> np.ndarray:
    """NumPy's own rules fail on one huge value, or on a far outlier."""
    margin = _HISTOGRAM_MARGIN * max(1, np.abs(values).max())
    bins = math.ceil(math.sqrt(len(values)))
    return np.linspace(values.min() - margin, values.max() + margin, bins + 1)


def _log_sigma(writer: "SummaryWriter", learner: SigmaLearner, trainer: Trainer) -> None:
    saved = learner.monotone_sigma()
    data = getattr(trainer, "datamodule", None)
    rows = sample_rows(learner.model, data.source) if isinstance(data, MatrixData) else None
    title = f"after epoch {trainer.current_epoch + 1}"
    with picture_of_run(learner.sigma, saved, learner.problem, rows, title) as figure:
        add_picture(writer, as_png(figure, TENSORBOARD_DPI), trainer.global_step)


def _log_problem(writer: "SummaryWriter", learner: SigmaLearner, step: int) -> None:
    """Indented, since TensorBoard would take the name of a user's class for Markdown."""
    if learner.model.sigma.has_network:
        return
    writer.add_text("beta_star/is_for", f"    {in_words(learner.problem)}", step)


def _log_weights(writer: "SummaryWriter", learner: SigmaLearner, step: int) -> None:
    readout = learner.model.readout
    if readout.count > 1 or learner.model.sigma.has_network:
        slopes, _ = readout.line(corrected=True)
        for place, slope in enumerate(slopes.tolist(), start=1):
            writer.add_scalar(f"readout/eigenvalue_{place}", slope, step)
    field = learner.model.sigma.field
    if not isinstance(field, FeatureField):
        return
    for kind, weights in field.weights()._asdict().items():
        for name, weight in zip(field.names, weights, strict=True):
            writer.add_scalar(f"feature_{kind}/{name}", weight, step)
