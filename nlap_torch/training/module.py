"""The LightningModule."""

import io
import json
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torch.utils.data import IterableDataset

from nlap_torch.ensembles.models import Bicluster, Ensemble, PlantedSubmatrix
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.documents import describe, is_shipped
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.sigma.storage import CHECKPOINT_FORMAT, CHECKPOINT_KEY, load_sigma, read_checkpoint
from nlap_torch.sigma.transform import Assumptions
from nlap_torch.theory.verdict import threshold_on
from nlap_torch.training import optimization
from nlap_torch.training.assembly import adapt, assemble, refresh_lift, set_lift
from nlap_torch.training.batch import Batch, as_batch
from nlap_torch.training.checkpoints import upgrade
from nlap_torch.training.classifier import Classifier, NotFinite
from nlap_torch.training.options import Options
from nlap_torch.training.scores import record, score


class SigmaLearner(LightningModule):
    """Learns σ from labelled matrices, under any Trainer. `learner(Y)` gives logits.

    `sigma` is any entrywise module, a name or file for `nl.load_sigma`, or a pair of them for rows
    and columns; the default is an MLP. `transform` is "learned", "likelihood" or a module.
    `optimizer(parameters)` and `scheduler(optimizer)` are callables. The default is AdamW with
    `lr`, `readout_lr` and `weight_decay`, under the "cosine", "plateau" or "constant" schedule.

    `beta_star` is logged for the `ensemble`, which `MatrixData` supplies, and never enters the
    loss. The other arguments are the keys of the same names in conf/train.yaml.
    """

    def __init__(
        self,
        sigma: Any = None,
        *,
        transform: Any = None,
        ensemble: Ensemble | None = None,
        optimizer: Callable[..., torch.optim.Optimizer] | None = None,
        scheduler: Callable[..., Any] | str | None = None,
        lr: float | None = None,
        readout_lr: float | None = None,
        weight_decay: float | None = None,
        objective: str = "bce",
        solver: str = "auto",
        compress: bool = False,
        readout: str = "centred",
        clip: bool = True,
        grid: int | None = None,
        monotonize: str = "isotonic",
        tail: float = 1e-3,
        points: int = 257,
        seed: int = 0,
    ) -> None:
        super().__init__()
        grid = (65 if clip else 0) if grid is None else int(grid)
        numbers = bool(clip), grid, monotonize, float(tail), int(points), int(seed)
        options = Options(str(objective), str(solver), bool(compress), str(readout), *numbers)
        rates = {"lr": lr, "readout_lr": readout_lr, "weight_decay": weight_decay}
        self.rates = {name: None if rate is None else float(rate) for name, rate in rates.items()}
        optimization.check(optimizer, scheduler, self.rates)
        self.make_optimizer, self.make_scheduler = optimizer, scheduler or "cosine"
        self.ensemble, self.likelihood = (
            ensemble,
            isinstance(transform, str) and transform == "likelihood",
        )
        self.model = Classifier(assemble(sigma, transform), options)
        named = {"scheduler": scheduler} if isinstance(scheduler, str) else {}
        # Builtins only, so that a checkpoint loads with weights_only=True.
        self._set_hparams(asdict(options) | self.rates | named)
        self._hparams_initial = dict(self.hparams)
        self._rate = self._latest_loss = math.nan
        self.validation_rows = np.empty((0, 5))
        self._drawn_from: Ensemble | None = None
        self._calibrated, self._missing, self._judged_at = False, list[str](), -1
        # The monotone σ of this epoch's end, for the checkpoint that follows it.
        self._latest: dict[str, Any] = {}
        self._losses: list[Tensor] = []
        self._rows: dict[int, list[Tensor]] = defaultdict(list)

    @property
    def sigma(self) -> Nonlinearity:
        """σ as it is being learned, with its layers and its transform."""
        return self.model.sigma

    @property
    def problem(self) -> Ensemble:
        """The ensemble that β* is for."""
        two_sided = self.model.two_sided
        return self.ensemble or self._drawn_from or (Bicluster if two_sided else PlantedSubmatrix)()

    def monotone_sigma(self) -> Nonlinearity:
        """A copy of σ that is non-decreasing, and constant outside the range of the data."""
        sigma = self.model.monotone_sigma()
        refresh_lift(sigma)
        return sigma

    def forward(self, matrix: Tensor) -> Tensor:
        """The logit of there being a signal, for each matrix (..., n, n)."""
        if not isinstance(matrix, Tensor) or matrix.ndim < 2:
            return self.model(self._checked(matrix, labelled=False)).logit
        flat = matrix.reshape(-1, *matrix.shape[-2:])
        return self.model(self._checked(flat, labelled=False)).logit.view(matrix.shape[:-2])

    def _checked(self, batch: Any, labelled: bool = True) -> Batch:
        return as_batch(batch, self.model.two_sided, labelled)

    def _labelled(self, batch: Any) -> Batch:
        batch = self._checked(batch)
        if batch.ensemble is not None and batch.ensemble is not self._drawn_from:
            self._drawn_from = batch.ensemble
        return batch

    def configure_optimizers(self) -> Any:
        if self._missing:
            warnings.warn(
                f"The checkpoint's {' and '.join(self._missing)} cannot be stored, so the default "
                "is used. Pass your own to load_from_checkpoint.",
                stacklevel=2,
            )
        if self.make_optimizer:
            optimizer = self.make_optimizer([p for p in self.parameters() if p.requires_grad])
        else:
            optimizer = optimization.adamw(self.model, **self.rates)
        config = optimization.schedule(self.make_scheduler, optimizer, self.trainer)
        return {"optimizer": optimizer, "lr_scheduler": config}

    def on_train_start(self) -> None:
        self._calibrated = self.model.calibrated
        self._losses.clear()

    def teardown(self, stage: str) -> None:
        self._latest.clear()

    def on_train_epoch_start(self) -> None:
        refresh_lift(self.sigma)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._latest.clear()
        if self._calibrated:
            return
        first = self._labelled(batch)
        if as_model(self.sigma).transform is not None:
            unit = noise_unit(first.operator.sides)
            if not (self.ensemble or self._drawn_from):
                self._drawn_from = _ensemble_like(first, unit)
            adapt(self.sigma, self.problem, unit**2, self.likelihood)
        # Under DDP the next forward pass copies rank 0's calibration to the others.
        with torch.random.fork_rng(devices=[]):
            self.model.calibrate(self._opening_batches(first))
        self._calibrated = True

    def _opening_batches(self, first: Batch) -> Iterable[Batch]:
        """A second pass over the training data, unless that would disturb the first."""
        loader: Any = self.trainer.train_dataloader
        streamed = isinstance(getattr(loader, "dataset", None), IterableDataset)
        if isinstance(loader, Iterator) or streamed or getattr(loader, "persistent_workers", False):
            return [first]
        return (self._checked(self.trainer.strategy.batch_to_device(batch)) for batch in loader)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        output = self.model(self._labelled(batch), learning=True)
        self.model.solver = output.solver
        loss = output.loss.mean()
        self._losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        """`train/loss` is the mean since its last point. Logging costs a tenth of a small step."""
        trainer: Any = self.trainer
        due = trainer.log_every_n_steps and trainer.global_step % trainer.log_every_n_steps == 0
        if due and self._losses:
            self.log("train/loss", self._mean_loss(), on_step=True, on_epoch=False, batch_size=1)

    def _mean_loss(self) -> float:
        mean = torch.stack(self._losses).mean()
        loss = float(self.trainer.strategy.reduce(mean, reduce_op="mean"))
        self._losses, self._latest_loss = [], loss
        if not math.isfinite(loss):
            raise NotFinite(f"the loss is {loss}")
        return loss

    def on_train_epoch_end(self) -> None:
        if not self._losses:  # The last step has logged it. Callbacks look for it here.
            self.trainer.callback_metrics["train/loss"] = torch.tensor(self._latest_loss)
        metrics = {"train/loss": self._mean_loss()} if self._losses else {}
        metrics["lr"] = float(self._rate)
        if self._judged_at != self.global_step:
            metrics |= self._threshold()
        self._log_all(metrics)
        # Lightning steps these after the checkpoint is written, so a resumed run would lose a step.
        for config in self.trainer.lr_scheduler_configs:
            if config.reduce_on_plateau and config.interval == "epoch":
                known = self.trainer.callback_metrics | metrics
                if config.monitor in known and (self.current_epoch + 1) % config.frequency == 0:
                    plateau: Any = config.scheduler
                    plateau.step(float(known[config.monitor]))

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        self._rate = optimizer.param_groups[0]["lr"]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        by_epoch = self.trainer.lr_scheduler_configs[0].interval == "epoch"
        if not (isinstance(scheduler, ReduceLROnPlateau) and by_epoch):
            super().lr_scheduler_step(scheduler, metric)

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        batch = self._labelled(batch)
        self._rows[dataloader_idx].append(record(batch, self.model(batch)))

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self.validation_step(batch, batch_idx, dataloader_idx)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self.model(self._checked(batch, labelled=False)).logit

    def on_validation_epoch_end(self) -> None:
        self._judge("val")

    def on_test_epoch_end(self) -> None:
        self._judge("test")

    def _judge(self, stage: str) -> None:
        metrics, loaders, self._rows = dict[str, float](), self._rows, defaultdict(list)
        for loader, batches in loaders.items():
            rows = array(self.trainer.strategy.all_gather(torch.cat(batches))).reshape(-1, 5)
            suffix = f"/dataloader_idx_{loader}" if len(loaders) > 1 else ""
            metrics |= {f"{stage}/{name}{suffix}": value for name, value in score(rows).items()}
            if stage == "val":
                self.validation_rows = rows
        if not math.isfinite(sum(metrics.values())):
            raise NotFinite(f"the {stage} loss is not finite")
        self._judged_at = -1 if self.trainer.sanity_checking else self.global_step
        self._log_all(metrics | self._threshold())

    def _threshold(self) -> dict[str, float]:
        self._latest["sigma"] = sigma = self.monotone_sigma()
        return {"beta_star": threshold_on(sigma, self.problem)}

    def _log_all(self, metrics: dict[str, float]) -> None:
        """Every rank holds the same values already."""
        shown = ("val/loss", "val/accuracy", "beta_star")
        for name, value in metrics.items():
            self.log(name, value, prog_bar=name in shown, sync_dist=self.trainer.world_size > 1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """σ goes in as text, which is faster to save than many floats."""
        model = as_model(self.sigma)
        own = {"optimizer": self.make_optimizer, "scheduler": self.make_scheduler}
        checkpoint[CHECKPOINT_KEY] = {
            "format": CHECKPOINT_FORMAT,
            "sigma": json.dumps(describe(self._latest.pop("sigma", None) or self.monotone_sigma())),
            "structure": self._structure(),
            "transform": None if model.transform is None else json.dumps(asdict(model.assumed)),
            "likelihood": self.likelihood,
            "callables": [name for name, value in own.items() if callable(value)],
            "solver": [self.device.type, self.model.solver],
        }

    def _structure(self) -> str | None:
        """A σ of the same build, for the weights to be loaded into. None if it is the user's."""
        if "_built" not in self.__dict__:
            self._built = json.dumps(describe(self.sigma)) if is_shipped(self.sigma) else None
        return self._built

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        ours = upgrade(checkpoint)[CHECKPOINT_KEY]
        model = as_model(self.sigma)
        if model.transform is not None and ours["transform"]:
            model.assumed = Assumptions(**json.loads(ours["transform"]))
            set_lift(model, model.assumed.lift)
        place = self._trainer.strategy.root_device if self._trainer else self.device
        if self.model.options.solver == "auto" and ours["solver"][0] == place.type:
            self.model.solver = ours["solver"][1]

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: Any, map_location: Any = None, **arguments: Any
    ) -> Self:
        """Nothing that the file names is imported or run, so a user's own σ has to be passed in."""
        source = checkpoint_path if hasattr(checkpoint_path, "read") else Path(checkpoint_path)
        checkpoint = upgrade(read_checkpoint(source))
        ours = checkpoint[CHECKPOINT_KEY]
        if "sigma" not in arguments:
            if ours["structure"] is None:
                raise NlapError(
                    f"{checkpoint_path} holds a σ or transform of your own. Pass them, as in "
                    "sigma=Mine(), or use nl.load_sigma, which gives them as tables."
                )
            arguments["sigma"] = load_sigma(json.loads(ours["structure"]))
            if ours["likelihood"]:
                arguments["sigma"].transform.requires_grad_(False)
        elif ours["transform"] and getattr(arguments["sigma"], "transform", None) is None:
            arguments.setdefault("transform", "likelihood" if ours["likelihood"] else "learned")
        # Lightning would import and call whatever a hyperparameter of this name says.
        stored = checkpoint.get("hyper_parameters", {})
        kept = {name: value for name, value in stored.items() if name in _PLAIN_ARGUMENTS}
        if "optimizer" in arguments:
            kept |= dict.fromkeys(("lr", "readout_lr", "weight_decay"))
        content = io.BytesIO()
        torch.save(checkpoint | {"hyper_parameters": kept}, content)
        content.seek(0)
        arguments["weights_only"] = True
        try:
            learner = super().load_from_checkpoint(content, map_location or "cpu", **arguments)
        except RuntimeError as error:
            raise NlapError(f"This σ does not fit {checkpoint_path}: {error}") from error
        learner.likelihood = ours["likelihood"]
        learner._missing = [name for name in ours["callables"] if name not in arguments]
        return learner


_PLAIN_ARGUMENTS = {*asdict(Options()), "lr", "readout_lr", "weight_decay", "scheduler"}


def _ensemble_like(batch: Batch, unit: float) -> Ensemble:
    """A planted block in noise that is drawn from a user's own matrices."""
    entries = array(batch[0]) * unit
    noise = entries[array(batch.label) == 0]
    kind = PlantedSubmatrix if len(batch.operator.sides) == 1 else Bicluster
    return kind((noise if len(noise) else entries).ravel()[:2_000_000])
