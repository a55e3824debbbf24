"""`method=data`: fit σ with the public learner, then test it before and after monotonization."""

import json
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import TensorBoardLogger

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError
from nlap_torch.runs.initial import initial_sigma
from nlap_torch.runs.methods import Outcome
from nlap_torch.runs.settings import RunSettings
from nlap_torch.runs.trainer import build_trainer, hushed
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import CHECKPOINT_KEY, load_sigma, read_checkpoint
from nlap_torch.training import optimization
from nlap_torch.training.array_files import ArrayFiles
from nlap_torch.training.assembly import adapt, refresh_lift
from nlap_torch.training.checkpoints import BEST, LAST, EveryEpoch, TimeLimit, upgrade
from nlap_torch.training.classifier import Classifier, NotFinite
from nlap_torch.training.datamodule import MatrixData
from nlap_torch.training.module import SigmaLearner
from nlap_torch.training.scores import record, score
from nlap_torch.training.sources import Placement, Source, Split
from nlap_torch.training.user_data import DatasetSource


class FromData:
    """Construction checks everything; calling it does the work."""

    def __init__(
        self,
        settings: RunSettings,
        ensemble: Ensemble,
        objects: Mapping[str, Any],
        folder: Path,
        events: Path,
    ) -> None:
        self.settings, self.folder = settings, folder
        self.trainer = trainer = build_trainer(settings, folder, events, objects)
        self.data = _data(settings, ensemble, objects.get("dataset"))
        world = trainer.num_devices * trainer.num_nodes
        source = self.data.open(Placement(trainer.strategy.root_device, world_size=world))
        own = isinstance(source, DatasetSource)
        if settings.objective == "recovery" and own and not getattr(source, "has_signals", True):
            raise NlapError("objective=recovery needs each matrix's signal. Add `signals` (N, n).")
        if own and len(source.sides) != len(ensemble.sides(2)):
            raise NlapError(
                "Rectangular matrices go with ensemble=bicluster, and symmetric ones not."
            )
        self.last = folder / LAST if (folder / LAST).exists() else None
        stored = self.last and upgrade(read_checkpoint(self.last))[CHECKPOINT_KEY]["structure"]
        if stored:
            sigma = load_sigma(json.loads(stored))
        else:
            sigma = initial_sigma(settings, ensemble, objects.get("sigma"))
        unknown_noise = own and not settings.ensemble.changed() - {"model"} and settings.transforms
        self.learner = _learner(settings, sigma, None if unknown_noise else ensemble, objects)
        adapt(self.learner.sigma, ensemble, 1, False)
        self.writes = trainer.is_global_zero
        lr, decay = optimization.family_defaults(as_model(sigma).rows.family)
        usual = {"optimizer.lr": lr, "optimizer.weight_decay": decay}
        self.resolved = {"data.batch_size": source.batch_size} | {
            key: value
            for key, value in usual.items()
            if getattr(settings.optimizer, key[10:]) is None and "optimizer" not in objects
        }

    def __call__(self) -> Outcome:
        try:
            return self._fit_and_test()
        finally:
            self.data.teardown("test")

    def _fit_and_test(self) -> Outcome:
        trainer, learner, started = self.trainer, self.learner, time.perf_counter()
        try:
            with hushed(self.settings):
                trainer.fit(learner, datamodule=self.data, ckpt_path=self.last, weights_only=True)
        except NotFinite as error:
            kept = self.folder / LAST
            raise NlapError(
                f"Training stopped in epoch {trainer.current_epoch + 1}: {error}. Lower "
                "optimizer.lr or set trainer.gradient_clip_val. "
                + (
                    f"The last good checkpoint is {kept}."
                    if kept.exists()
                    else "No epoch had ended."
                )
            ) from error
        except (MisconfigurationException, RuntimeError, ValueError) as error:
            plain = isinstance(error, NlapError) or "lightning" not in _origin(error)
            if plain:
                raise
            raise NlapError(f"Lightning refuses the run's settings: {error}") from error
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        clocks = [c.seconds for c in callbacks if isinstance(c, EveryEpoch)]
        facts: dict[str, Any] = {
            "epochs": trainer.current_epoch,
            "fit_seconds": clocks[0] if clocks else time.perf_counter() - started,
            "solver": learner.model.solver,
        }
        if any(isinstance(c, TimeLimit) and c.cut_short for c in callbacks):
            facts["stopped_by"] = "max_time"
        if self.settings.model.select == "best" and (self.folder / BEST).exists():
            learner.load_state_dict(read_checkpoint(self.folder / BEST)["state_dict"])
        refresh_lift(learner.sigma)
        monotone, source = learner.monotone_sigma(), self.data.source
        if self.writes:
            device = source.placement.device
            facts |= _test(learner.model.to(device).eval(), monotone.to(device), source)
        return Outcome(learner.sigma.cpu(), monotone.cpu(), facts, learner.problem)

    def log_outcome(self, values: dict[str, Any], metrics: dict[str, float]) -> None:
        """A user's own loggers get the settings and the final figures too."""
        for logger in self.trainer.loggers if "trainer.logger" in self.settings.targets else ():
            if isinstance(logger, TensorBoardLogger):
                logger.log_hyperparams(values, metrics)
            else:
                logger.log_hyperparams(values)
                logger.log_metrics(metrics, self.trainer.global_step)
            logger.finalize("success")


def _origin(error: BaseException) -> str:
    """The package that raised an error."""
    frame = error.__traceback__
    while frame and frame.tb_next:
        frame = frame.tb_next
    return frame.tb_frame.f_globals.get("__name__", "").split(".")[0] if frame else ""


def _data(settings: RunSettings, ensemble: Ensemble, dataset: Any) -> MatrixData:
    data = settings.data
    if dataset is not None and data.path:
        raise NlapError("A Dataset and data.path are both given. Leave one out.")
    shared: Any = data.model_dump(include={"split", "batch_size"}) | {"seed": settings.seed}
    if dataset is None and not data.path:
        drawn = data.model_dump(include={"n", "beta", "samples", "columns", "fresh"})
        return MatrixData(ensemble, **drawn, **shared)
    dataset = ArrayFiles(str(data.path), data.labels) if dataset is None else dataset
    return MatrixData(dataset, standardize=data.standardize, **shared)


def _learner(
    settings: RunSettings,
    sigma: Nonlinearity,
    ensemble: Ensemble | None,
    objects: Mapping[str, Any],
) -> SigmaLearner:
    chosen = settings.optimizer
    rates = chosen.model_dump(include={"lr", "readout_lr", "weight_decay"})
    if optimizer := objects.get("optimizer"):
        given = {key: rates[key] for key in ("lr", "weight_decay") if rates[key] is not None}
        rates = {"optimizer": partial(optimizer, **given)}
    scheduler: Any = chosen.schedule
    if scheduler == "plateau" and "patience" in chosen.changed():
        scheduler = partial(optimization.plateau, patience=chosen.patience)
    transformed, likelihood = (
        as_model(sigma).transform is not None,
        settings.transform.name == "likelihood",
    )
    if transformed and (likelihood or "transform" in objects):
        sigma, transformed = as_model(sigma).without_transform().simplest(), False
    return SigmaLearner(
        sigma,
        transform=None if transformed else objects.get("transform", settings.transform.name),
        ensemble=ensemble,
        scheduler=objects.get("scheduler", scheduler),
        monotonize=settings.monotonize.method,
        **rates,
        **settings.model_dump(include={"objective", "solver", "seed"}),
        **settings.model.model_dump(exclude={"select", "robust"}),
        **settings.monotonize.model_dump(exclude={"method"}),
    )


@torch.no_grad()
def _test(model: Classifier, monotone: Nonlinearity, source: Source) -> dict[str, Any]:
    learned, saved = [], []
    for batch in source.batches(Split.TEST):
        learned.append(array(record(batch, model(batch))))
        saved.append(array(record(batch, model(batch, monotone))))
    facts: dict[str, Any] = {f"test_{k}": v for k, v in score(np.concatenate(saved)).items()}
    held_out = [array(record(batch, model(batch))) for batch in source.batches(Split.VALIDATION)]
    facts |= {f"val_{k}": v for k, v in score(np.concatenate(held_out)).items()}
    x, pairs = (
        array(model.quantiles),
        zip(as_model(monotone).functions, model.functions, strict=True),
    )
    moved = np.array([after.numpy(x) - before.numpy(x) for after, before in pairs])
    facts["monotonization"] = {
        "method": model.options.monotonize,
        "range": [float(x[0]), float(x[-1])],
        "sigma_moved_max": float(np.abs(moved).max()),
        "sigma_moved_rms": float(np.sqrt(np.mean(moved**2))),
        "test_accuracy_before": score(np.concatenate(learned))["accuracy"],
    }
    ends, edge = model.quantiles.new_tensor([0, 1]), model.edge(source.sides, batch.degrees)
    bias, at_one = model.logit(ends, edge, source.sides).tolist()
    facts |= {
        "test_samples": source.sizes[Split.TEST],
        "readout": {"alpha": at_one - bias, "gamma": bias},
    }
    if isinstance(source, DatasetSource):
        facts["standardization"] = dict(
            zip(("centre", "scale"), map(float, vars(source.standardization).values()), strict=True)
        )
    return facts
