"""`method=data`: fit σ with Lightning, then test it before and after monotonization."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.storage import describe, read_checkpoint
from nlap_torch.training.batches import TEST, Place, Source
from nlap_torch.training.checkpoints import BEST, LAST, EveryEpoch
from nlap_torch.training.datamodule import MatrixData, open_source
from nlap_torch.training.initial import initial_sigma
from nlap_torch.training.methods import Outcome
from nlap_torch.training.model import Classifier
from nlap_torch.training.module import SigmaLearner, record, score
from nlap_torch.training.settings import RunSettings
from nlap_torch.training.trainer import build_trainer, hushed
from nlap_torch.training.user_data import UserData


class FromData:
    """Construction checks everything; calling it does the work."""

    def __init__(self, settings: RunSettings, folder: Path, dataset: Any = None) -> None:
        self.settings, self.folder = settings, folder
        self.trainer = build_trainer(settings, folder)
        self.data = MatrixData(settings, dataset)
        self.last = folder / LAST if (folder / LAST).exists() else None
        if self.last:
            start = read_checkpoint(self.last)["hyper_parameters"]["sigma"]
        else:
            start = json.dumps(describe(initial_sigma(settings)))
        self.module = SigmaLearner(settings.model_dump(mode="json"), start)
        strategy = self.trainer.strategy
        world = self.trainer.num_devices * self.trainer.num_nodes
        open_source(settings, dataset, Place(strategy.root_device, world=world))
        self.writes = self.trainer.is_global_zero

    def __call__(self) -> Outcome:
        trainer, model, started = self.trainer, self.module.model, time.perf_counter()
        try:
            with hushed():
                trainer.fit(
                    self.module, datamodule=self.data, ckpt_path=self.last, weights_only=True
                )
        except FloatingPointError as error:
            kept = self.folder / LAST
            raise NlapError(
                f"Training stopped in epoch {trainer.current_epoch + 1}: {error}. Lower "
                "optimizer.lr "
                "or set trainer.gradient_clip_val. "
                + (
                    f"The last good checkpoint is {kept}."
                    if kept.exists()
                    else "No epoch had ended."
                )
            ) from error
        clocks = [c.seconds for c in trainer.checkpoint_callbacks if isinstance(c, EveryEpoch)]
        facts: dict[str, Any] = {
            "epochs": trainer.current_epoch,
            "fit_seconds": clocks[0] if clocks else time.perf_counter() - started,
        }
        if self.settings.model.select == "best" and (self.folder / BEST).exists():
            self.module.load_state_dict(read_checkpoint(self.folder / BEST)["state_dict"])
        monotone, source = model.monotone_sigma(), self.data.source
        if self.writes:
            facts |= _test(model.to(source.place.device), monotone.to(source.place.device), source)
        return Outcome(model.sigma.cpu(), monotone.cpu(), facts)

    def log_outcome(self, result: dict[str, Any]) -> None:
        """One row in TensorBoard's HParams table, with the final metrics."""
        if logger := self.trainer.logger:
            names = ("beta_star", "test_accuracy", "test_loss", "test_auc")
            metrics = {f"final/{name}": result[name] for name in names if name in result}
            logger.log_hyperparams(self.settings.model_dump(mode="json"), metrics)
            logger.finalize("success")


@torch.no_grad()
def _test(model: Classifier, monotone: Nonlinearity, source: Source) -> dict[str, Any]:
    learned, saved = [], []
    for batch in source.stream(TEST):
        learned.append(array(record(batch, model(batch))))
        saved.append(array(record(batch, model(batch, monotone))))
    facts: dict[str, Any] = {f"test_{k}": v for k, v in score(np.concatenate(saved)).items()}
    x = array(model.quantiles)
    moved = monotone.numpy(x) - model.sigma.numpy(x)
    facts["monotonization"] = {
        "method": model.settings.monotonize.method,
        "range": [float(x[0]), float(x[-1])],
        "sigma_moved_max": float(np.abs(moved).max()),
        "sigma_moved_rms": float(np.sqrt(np.mean(moved**2))),
        "test_accuracy_before": score(np.concatenate(learned))["accuracy"],
    }
    ends, typical = model.quantiles.new_tensor([0, 1]), model.sigma(model.quantiles)
    bias, at_one = model.logit(ends, typical, batch.matrix.shape[-1]).tolist()
    facts |= {
        "test_samples": source.sizes[TEST],
        "readout": {"alpha": at_one - bias, "gamma": bias},
    }
    if isinstance(source, UserData):
        facts["standardization"] = {"centre": float(source.centre), "scale": source.scale}
    return facts
