"""The LightningModule."""

import json
import math
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim import lr_scheduler

from nlap_torch.inference.metrics import auc
from nlap_torch.sigma.storage import CHECKPOINT_FORMAT, CHECKPOINT_KEY, describe, load_sigma
from nlap_torch.theory.threshold import beta_star
from nlap_torch.training.batches import TRAIN, Batch
from nlap_torch.training.model import Classifier, Output
from nlap_torch.training.settings import RunSettings


def record(batch: Batch, output: Output) -> Tensor:
    """One row per matrix: label, λ₁, logit, loss, squared overlap."""
    overlap = torch.full_like(batch.label, math.nan) if output.overlap is None else output.overlap
    return torch.stack([batch.label, output.eigenvalue, output.logit, output.loss, overlap], -1)


def score(rows: np.ndarray) -> dict[str, float]:
    """Loss, accuracy, AUC and, where they exist, the mean squared overlap of such rows."""
    label, _, logit, loss, overlap = rows.T
    planted = label == 1
    scores = {
        "loss": loss.mean(),
        "accuracy": ((logit > 0) == planted).mean(),
        "auc": auc(logit[~planted], logit[planted])[0],
        "overlap_squared": overlap[planted].mean() if planted.any() else math.nan,
    }
    return {
        name: float(value) for name, value in scores.items() if name == "loss" or value == value
    }


class SigmaLearner(LightningModule):
    """Learns σ from labelled matrices. `sigma` is the text of the sigma.json to start from.

    Checkpoints hold builtins only, and σ as text, which is faster to save than many floats.

    β* is logged for the user to watch. It enters neither the loss nor the choice of a checkpoint.
    """

    schedule: Any

    def __init__(self, settings: dict[str, Any], sigma: str) -> None:
        super().__init__()
        self.save_hyperparameters(logger=False)
        self.settings = RunSettings.parse(settings)
        self.law = self.settings.ensemble.build().law
        self.model = Classifier(load_sigma(json.loads(sigma)), self.settings)
        self.metrics: dict[str, float] = {}
        self.validation_rows = np.empty((0, 5))
        self.best_loss, self.improved = math.inf, False
        self._losses: list[Tensor] = []
        self._rows: list[Tensor] = []
        self._schedule_state: dict[str, Any] = {}

    def forward(self, batch: Batch) -> Output:
        return self.model(batch)

    def setup(self, stage: str) -> None:
        # DDP then copies rank 0's calibration to the others, and a checkpoint overwrites it.
        source = self.trainer.datamodule.source  # type: ignore[attr-defined]
        self.model.to(source.place.device).calibrate(source.stream(TRAIN))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        options, model = self.settings.optimizer, self.model
        layers = [] if model.sigma is model.entrywise else model.sigma.parameters(recurse=False)
        lr, decay = options.for_family(model.entrywise.family)
        groups: list[dict[str, Any]] = [
            {"params": [p for p in model.entrywise.parameters() if p.requires_grad]},
            {"params": [model.readout, *layers], "lr": options.readout_lr},
        ]
        optimizer = torch.optim.AdamW(groups, lr=lr, weight_decay=decay, fused=True)
        # Stepped here and not by Lightning, which steps a plateau schedule after the checkpoint
        # is written, so that a resumed run would lose a step.
        if options.schedule == "plateau":
            self.schedule = lr_scheduler.ReduceLROnPlateau(
                optimizer, factor=0.5, patience=options.patience
            )
        else:
            epochs = self.trainer.max_epochs if options.schedule == "cosine" else math.inf
            self.schedule = lr_scheduler.LambdaLR(
                optimizer, lambda epoch: (1 + math.cos(math.pi * epoch / (epochs or 1))) / 2
            )
        if self._schedule_state:
            self.schedule.load_state_dict(self._schedule_state)
        return optimizer

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss = self(batch).loss.mean()
        if not math.isfinite(loss.detach()):
            raise FloatingPointError(f"the loss is {loss.item()}")
        self._losses.append(loss.detach())
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._rows.append(record(batch, self(batch)))

    def on_validation_epoch_end(self) -> None:
        rows = self.trainer.strategy.all_gather(torch.cat(self._rows))
        self._rows.clear()
        self.validation_rows = rows.reshape(-1, rows.shape[-1]).double().cpu().numpy()
        scores = {f"val/{name}": value for name, value in score(self.validation_rows).items()}
        if not math.isfinite(scores["val/loss"]):
            raise FloatingPointError(f"the validation loss is {scores['val/loss']}")
        self.metrics |= scores
        self.improved = scores["val/loss"] < self.best_loss and not self.trainer.sanity_checking
        self.trainer.callback_metrics.update({k: torch.tensor(v) for k, v in scores.items()})

    def on_train_epoch_end(self) -> None:
        if not self._losses:
            return
        loss = self.trainer.strategy.reduce(torch.stack(self._losses).mean(), reduce_op="mean")
        self._losses.clear()
        self.metrics |= {
            "train/loss": float(loss),
            "lr": self.schedule.optimizer.param_groups[0]["lr"],
            "beta_star": beta_star(self.model.monotone_sigma(), self.law),
        }
        if self.improved:
            self.best_loss = self.metrics["val/loss"]
        if self.settings.optimizer.schedule == "plateau":
            self.schedule.step(self.metrics.get("val/loss", float(loss)))
        else:
            self.schedule.step()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[CHECKPOINT_KEY] = {
            "format": CHECKPOINT_FORMAT,
            "sigma": json.dumps(describe(self.model.monotone_sigma())),
            "schedule": self.schedule.state_dict(),
            "best_loss": self.best_loss,
            "metrics": self.metrics,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        ours = checkpoint[CHECKPOINT_KEY]
        self._schedule_state, self.best_loss = ours["schedule"], ours["best_loss"]
        self.metrics = ours["metrics"]
