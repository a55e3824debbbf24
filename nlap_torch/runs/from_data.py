"""`method=data`: fit σ with the public learner, under a Lightning Trainer."""

import json
import math
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor
from torch.optim import Optimizer

from nlap_torch.data.datamodule import MatrixData, Needs
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.sources import Placement, Source, Split
from nlap_torch.data.training_set import TrainingSet
from nlap_torch.ensembles.models import Ensemble, PlantedSubmatrix
from nlap_torch.errors import NlapError, NumericalWarning, SettingWarning
from nlap_torch.runs.held_out import fit_and_test
from nlap_torch.runs.hparams import final_metrics, hyperparameters
from nlap_torch.runs.initial import initial_sigma, require_room_for
from nlap_torch.runs.method_base import Method, Outcome, RunSetup
from nlap_torch.runs.nulls import save_nulls
from nlap_torch.runs.results import PICTURE_FILE, RunResult, TrainingFacts, result_if_any
from nlap_torch.runs.settings import RunSettings
from nlap_torch.runs.trained import run_folder
from nlap_torch.runs.trainer import build_trainer, quiet_lightning, world_size
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.field import Field
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.serialization import is_storable
from nlap_torch.sigma.storage import load_sigma, read_checkpoint
from nlap_torch.spectral.solvers.choice import choose_solver
from nlap_torch.spectral.solvers.trials import Workload
from nlap_torch.training import optimization
from nlap_torch.training.assembly import adapt, refresh_lift
from nlap_torch.training.checkpoint_format import LearnerRecord, upgrade
from nlap_torch.training.checkpoints import BEST, LAST, EveryEpoch, TimeLimit, rewrite_weights
from nlap_torch.training.compiling import COMPILES_ONE_SHAPE
from nlap_torch.training.faults import NotFinite
from nlap_torch.training.learner import SigmaLearner
from nlap_torch.training.logistic import has_both_classes
from nlap_torch.training.objectives import NEEDS_SIGNALS
from nlap_torch.training.options import RATES
from nlap_torch.training.picture import sample_rows
from nlap_torch.training.refitting import ValidateAsSaved
from nlap_torch.training.rendering import add_picture

CallbackType = TypeVar("CallbackType", bound=Callback)


class FromData(Method):
    """Trains from the start or from the last checkpoint, and then tests on held-out matrices."""

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self.folder = setup.folder
        self.trainer = build_trainer(setup)
        self.writes_folder = self.trainer.is_global_zero

        self.data = _data_module(setup)
        self.shared_as = _name_of_ensemble(setup) if setup.in_sweep else None
        device = self.trainer.strategy.root_device
        placement = Placement(device, world_size=world_size(self.trainer))
        two_mode = len(setup.ensemble.sides(setup.settings.data.n)) == 2
        last = self.folder / LAST
        self.resume_from = last if last.exists() else None
        stored = upgrade(read_checkpoint(last)) if self.resume_from else None
        began_earlier = stored is not None and stored.get("began_earlier", True)
        source = self.data.open(placement, Needs(two_mode, unstratified=began_earlier))
        source.check_memory()
        source.check_usable(Split.TRAIN)
        _check_solver(setup.settings.solver, self.trainer)
        if isinstance(source, DatasetSource):
            _check_own_data(source, setup.settings, two_mode)
            if self.resume_from is None:
                _check_classes(source, setup)
                _warn_of_other_splits(setup.settings)
            if not began_earlier:
                self.trainer.callbacks.insert(0, ValidateAsSaved())  # type: ignore[attr-defined]
        self.finished = setup.finished if self.resume_from else None
        if self.finished is not None:  # Only its files are to be made again.
            self.trainer.fit_loop.max_epochs = self.finished["epochs"]

        if self.resume_from is None and setup.settings.model.select == "best":
            _require_validation(self.trainer)
        field = _field(setup, source)
        sigma = _stored_structure(stored)
        if sigma is None:
            sigma = initial_sigma(setup.settings, setup.ensemble, setup.objects.sigma, field)
        elif field is not None and not is_storable(field):
            sigma = sigma.with_field(field)
        ensemble = _known_ensemble(setup, source, is_resumed=self.resume_from is not None)
        self.learner = _learner(sigma, ensemble, setup)
        # This refuses a transform that cannot help. The learner adapts it to the true n later.
        adapt(self.learner.model.sigma, setup.ensemble, n=1, likelihood=False)

        self.resolved["data.batch_size"] = source.batch_size
        if setup.objects.optimizer is None:
            for name, rate in optimization.family_defaults(sigma.rows.family).items():
                if getattr(setup.settings.optimizer, name) is None:
                    self.resolved[f"optimizer.{name}"] = rate

    def find_sigma(self) -> Outcome:
        with self.data._held(self.shared_as):
            facts = self._fit()
            kept = self._restore_selected_epoch()
            refresh_lift(self.learner.model.sigma)
            rows = None
            if self.writes_folder:
                facts |= self._test(kept)
                rows = sample_rows(self.learner.model, self.data.source)
            monotone = self.learner.monotone_model()
            return Outcome(
                learned=self.learner.model.sigma.cpu(),
                monotone=monotone,
                ensemble=self.learner.problem,
                facts=facts,
                rows=rows,
                steps=self.trainer.global_step,
            )

    def log_result(self, result: RunResult) -> None:
        if "trainer.logger" not in self.settings.targets:
            return
        row = hyperparameters(result)
        metrics = final_metrics(result)
        for logger in self.trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.log_hyperparams(row, metrics)
                png = (self.folder / PICTURE_FILE).read_bytes()
                add_picture(logger.experiment, png, self.trainer.global_step)
            else:
                logger.log_hyperparams(row)
                logger.log_metrics(metrics, self.trainer.global_step)
            logger.finalize("success")

    def _test(self, checkpoint: Path) -> TrainingFacts:
        """The checkpoint that is kept gets the fitted readout, and any averaged weights."""
        tested = fit_and_test(self.learner, self._whole_source())
        if checkpoint.exists():
            rewrite_weights(checkpoint, self.learner)
        if tested.nulls:
            splits = [Split.TEST] if self.settings.validation_steers else list(tested.nulls)
            save_nulls(self.folder, tested.classifier, [tested.nulls[split] for split in splits])
        return tested.facts

    def _whole_source(self) -> Source:
        """Under DDP this process has had only its share of the validation split."""
        placement = self.data.source.placement
        if placement.world_size == 1:
            return self.data.source
        return self.data.open(replace(placement, world_size=1), self.data.needs)

    def _fit(self) -> TrainingFacts:
        started = time.perf_counter()
        try:
            with quiet_lightning(self.settings):
                self.trainer.fit(
                    self.learner,
                    datamodule=self.data,
                    ckpt_path=self.resume_from,
                    weights_only=True,
                )
        except NotFinite as error:
            raise NlapError(self._divergence_message(error)) from error
        except (MisconfigurationException, RuntimeError, ValueError) as error:
            if isinstance(error, NlapError) or not _raised_by_lightning(error):
                raise
            raise NlapError(f"Lightning refuses the run's settings: {error}") from error

        # Only checkpoints can carry the time over a resume.
        checkpoints = _callback_of(self.trainer, EveryEpoch)
        facts = TrainingFacts(
            epochs=self.trainer.current_epoch,
            fit_seconds=checkpoints.seconds if checkpoints else time.perf_counter() - started,
            solver=self.learner.model.last_solver,
            logged=_finite_numbers(self.trainer.callback_metrics),
        )
        if self.finished is not None:
            facts["logged"] = self.finished.get("logged", {})
        time_limit = _callback_of(self.trainer, TimeLimit)
        if time_limit and time_limit.cut_short:
            facts["stopped_by"] = "max_time"
        return facts

    def _divergence_message(self, error: NotFinite) -> str:
        last = self.folder / LAST
        kept = f"The last good checkpoint is {last}." if last.exists() else "No epoch had ended."
        return (
            f"Training diverged in epoch {self.trainer.current_epoch + 1}: {error}. Lower "
            f"optimizer.lr or set trainer.gradient_clip_val. {kept}"
        )

    def _restore_selected_epoch(self) -> Path:
        """Gives its checkpoint."""
        best = self.folder / BEST
        if self.settings.model.select == "best" and best.exists():
            self.learner.load_state_dict(read_checkpoint(best)["state_dict"])
            return best
        if self.settings.model.select == "best":
            message = "model.select=best has no effect: nothing was validated, so the last is kept."
            warnings.warn(message, SettingWarning, stacklevel=2)
        return self.folder / LAST


def _stored_structure(stored: LearnerRecord | None) -> SigmaModel | None:
    """A σ for a checkpoint's weights to be loaded into. None if it is the user's own."""
    structure = stored and stored["structure"]
    return as_model(load_sigma(json.loads(structure))) if isinstance(structure, str) else None


def _require_validation(trainer: Trainer) -> None:
    first_validated = trainer.check_val_every_n_epoch or 1
    ends_before = 0 < (trainer.max_epochs or 0) < first_validated
    if trainer.limit_val_batches == 0 or ends_before:
        raise NlapError(
            "model.select=best goes by the validation loss, and this run would never validate. "
            "Change trainer.limit_val_batches or check_val_every_n_epoch, or set model.select=last."
        )


def _data_module(setup: RunSetup) -> MatrixData:
    data = setup.settings.data
    dataset = setup.objects.dataset
    batched = partial(
        MatrixData, split=data.split, batch_size=data.batch_size, seed=setup.settings.seed
    )
    if data.path and dataset is not None:
        raise NlapError("A Dataset and data.path are both given. Leave one out.")
    labelling = data.model_dump(include=set(data.for_own_data))
    if data.path or dataset is not None:
        return batched(data.path or dataset, standardize=data.standardize, **labelling)
    return batched(
        setup.ensemble,
        n=data.n,
        beta=data.beta,
        samples=data.samples,
        columns=data.columns,
        fresh=data.fresh,
        **labelling,
    )


def _name_of_ensemble(setup: RunSetup) -> str | None:
    """Equal for ensembles that draw alike. None for the user's own, which may hold any state."""
    if setup.objects.ensemble is not None or setup.objects.noise is not None:
        return None
    ensemble = setup.settings.ensemble
    return f"{ensemble.model_dump_json()} {ensemble.fingerprint()}"


def _field(setup: RunSetup, source: Source) -> Field | None:
    """The user's own, or a new one for the data's features. None leaves the degrees."""
    settings = setup.settings
    own = setup.objects.field
    items = source.items if isinstance(source, DatasetSource) else None
    count = setup.ensemble.feature_count if items is None else items.feature_count
    if own is not None:
        if not isinstance(own, Field):
            raise NlapError(f"field must be an nl.Field, not {type(own).__name__}.")
        if settings.depth not in (1, own.depth) and not isinstance(own, FeatureField):
            raise NlapError("Your own field takes the place of layers. Leave depth out.")
        return own
    names = None if items is None else items.feature_names
    if settings.field.name == "network":
        layers = settings.field.layers
        width = settings.field.width
        require_room_for(
            2 * layers * width**2, "This network", "Lower field.width or field.layers."
        )
        return NetworkField(layers, width, features=names or count or 0, seed=settings.seed)
    if settings.field.name == "features":
        if not count:
            raise NlapError(
                "field=features needs row features. Use ensemble=marked or signed, or add "
                "`features` (N, n, d) to your .npz or your Dataset's items."
            )
        return FeatureField(names or count, width=settings.field.width, seed=settings.seed)
    if items is not None and count and items.may_leave_features and not setup.objects.objective:
        message = "The data's features have no effect without field=features or network."
        warnings.warn(message, SettingWarning, stacklevel=2)
    return None


def _check_solver(name: str, trainer: Trainer) -> None:
    """A solver that cannot run on this machine is refused before the folder is written to."""
    if name == "auto":
        return
    dtype = torch.float64 if trainer.precision == "64-true" else torch.float32
    choose_solver(name, Workload(1, (2,), trainer.strategy.root_device, dtype).random())


def _check_own_data(source: DatasetSource, settings: RunSettings, two_mode: bool) -> None:
    if settings.objective == "recovery" and not source.items.has_signals:
        raise NlapError(NEEDS_SIGNALS)
    if source.two_mode and not two_mode:
        shapes = [form.shape for form in source.items.forms]
        index = next(index for index, (rows, columns) in enumerate(shapes) if rows != columns)
        raise NlapError(
            f"Some of these matrices are rectangular: {source.items.title(index)} has the shape "
            f"{shapes[index]}. Take out any that do not belong, or add ensemble=bicluster."
        )
    if settings.model.compile and (source.sides is None or source.has_sparse):
        raise NlapError(COMPILES_ONE_SHAPE)
    source.check_items()


def _check_classes(source: DatasetSource, setup: RunSetup) -> None:
    """Detection needs both classes in training, and an AUC needs both in its split."""
    if setup.settings.objective == "recovery" or setup.objects.objective is not None:
        return
    rarer = int(source.labels.mean() < 0.5)
    reason = f"{np.sum(source.labels == rarer)} of the {len(source.labels):,} have label {rarer}"
    if source.groups is not None and len(set(source.groups)) < len(source.groups):
        reason += ", and a group stays in one split"
    for split, indices in source.indices.items():
        if has_both_classes(source.labels[indices]):
            continue
        if split == Split.TRAIN:
            raise NlapError(
                f"Training needs matrices of both labels, 0 and 1, and {reason}. Add some of each."
            )
        message = f"The {split.name.lower()} split has one class only, and so no AUC: {reason}."
        warnings.warn(message, SettingWarning, stacklevel=2)


def _warn_of_other_splits(settings: RunSettings) -> None:
    """An earlier release split the same set, under the same seed, in another way."""
    if not settings.init or settings.init in BUILTIN or settings.data.test_path:
        return
    earlier = result_if_any(run_folder(Path(settings.init).expanduser()))
    if earlier and earlier["format"] <= 2 and "standardization" in earlier:
        warnings.warn(
            f"init={settings.init} was trained on the splits of an earlier release. If that was on "
            "this set, it has seen matrices of this run's test.",
            NumericalWarning,
            stacklevel=2,
        )


def _learner(sigma: SigmaModel, ensemble: Ensemble | None, setup: RunSetup) -> SigmaLearner:
    settings = setup.settings
    objects = setup.objects

    transform = settings.transform.name if objects.transform is None else objects.transform
    if sigma.transform is not None:  # It has come from `init` or from a checkpoint.
        if settings.transform.name == "likelihood" or objects.transform is not None:
            sigma = sigma.without_transform()
        else:
            transform = "none"  # Training goes on with that one, and needs no other.

    if objects.optimizer is None:
        optimizer = settings.optimizer.model_dump(include=set(RATES))
    else:
        rates = settings.optimizer.model_dump(include={"lr", "weight_decay"}, exclude_none=True)
        optimizer = {"optimizer": partial(objects.optimizer, **rates)}

    assert settings.monotonize.method is not None, "it has been settled"
    return SigmaLearner(
        sigma,
        transform=transform,
        ensemble=ensemble,
        scheduler=_scheduler(setup),
        objective=objects.objective or settings.objective,
        solver=settings.solver,
        monotonize=settings.monotonize.method,
        tail=settings.monotonize.tail,
        points=settings.monotonize.points,
        seed=settings.seed,
        **settings.model.model_dump(exclude={"select", "robust"}),
        **optimizer,
    )


def _known_ensemble(setup: RunSetup, source: Source, is_resumed: bool) -> Ensemble | None:
    """A transform on the user's own data is for that data's noise, unless a noise is named.

    None leaves it to the checkpoint, which holds the noise that was fitted at the start.
    """
    settings = setup.settings
    names_noise = settings.ensemble.changed() & {"noise", "background"} or (
        settings.targets.keys() & {"ensemble", "ensemble.noise"}
    )
    if not (isinstance(source, DatasetSource) and settings.has_transform):
        return setup.ensemble
    if is_resumed:
        return setup.ensemble if names_noise else None
    noise = TrainingSet.of_source(source).noise_for_a_transform()
    if names_noise or not settings.ensemble.takes_noise:
        return setup.ensemble
    assert isinstance(setup.ensemble, PlantedSubmatrix)
    return replace(setup.ensemble, noise=noise)


def _scheduler(setup: RunSetup) -> Callable[[Optimizer], object] | str:
    if setup.objects.scheduler is not None:
        return setup.objects.scheduler
    chosen = setup.settings.optimizer
    if chosen.schedule == "plateau" and "patience" in chosen.changed():
        return partial(optimization.plateau, patience=chosen.patience)
    return chosen.schedule  # Unlike a callable, a name can be stored in a checkpoint.


def _finite_numbers(metrics: Mapping[str, Tensor]) -> dict[str, float]:
    values = {name: float(value) for name, value in metrics.items()}
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _callback_of(trainer: Trainer, kind: type[CallbackType]) -> CallbackType | None:
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, kind):
            return callback
    return None


def _raised_by_lightning(error: BaseException) -> bool:
    """Lightning refuses settings with plain errors, which only their origin tells from a bug's."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    module = frames[-1].f_globals.get("__name__", "")
    return "lightning" in module.partition(".")[0]
