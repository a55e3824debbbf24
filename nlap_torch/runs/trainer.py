"""A Lightning Trainer from the `trainer.*` settings."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment

from nlap_torch.errors import NlapError, SettingWarning
from nlap_torch.runs.cluster import cluster_environment
from nlap_torch.runs.gpus import is_one_process
from nlap_torch.runs.method_base import RunSetup
from nlap_torch.runs.settings import TRAINER_DEFAULTS, RunSettings
from nlap_torch.runs.targets import Config, UserObjects
from nlap_torch.runs.trainer_options import check_trainer_options
from nlap_torch.training.checkpoints import AtomicCheckpointIO, EveryEpoch, TimeLimit
from nlap_torch.training.monitors import EpochBar, Pictures

T = TypeVar("T")

# Where a run differs from Lightning's defaults, unless the user says otherwise.
_UNLESS_GIVEN: Config = {
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "inference_mode": False,
}
# Warnings that are about Lightning's own code, or about choices that a run makes on purpose.
_IRRELEVANT_WARNINGS = (
    "LeafSpec",
    "smaller than the logging interval",
    "all_gather is deprecated",
    "`srun` command is available",
)


def build_trainer(setup: RunSetup) -> Trainer:
    """Check the options and set up, without starting processes or writing anything."""
    options = _options(setup.settings, setup.events, setup.objects)
    options["enable_progress_bar"] = options["enable_progress_bar"] and setup.shows_progress
    try:
        time_limit = options.pop("max_time", None)  # Our own callback keeps the time.
        options["callbacks"] = _callbacks(options, time_limit, setup.folder, setup.objects)
        with quiet_lightning(setup.settings):
            trainer = Trainer(
                plugins=[AtomicCheckpointIO(), cluster_environment(is_one_process(options))],
                default_root_dir=setup.folder,
                use_distributed_sampler=False,
                **(_UNLESS_GIVEN | options),
            )
    except NlapError:  # It is a ValueError too, and has its own remedy.
        raise
    except (MisconfigurationException, ValueError, TypeError, RuntimeError, IndexError) as error:
        raise NlapError(f"Lightning refuses the trainer.* settings: {error}") from error
    _check_processes(trainer)
    return trainer


def world_size(trainer: Trainer) -> int:
    """How many processes the Trainer asks for. Unlike its own count, this is known beforehand."""
    return trainer.num_devices * trainer.num_nodes


@contextmanager
def quiet_lightning(settings: RunSettings) -> Iterator[None]:
    """Silence Lightning's banners, tips and own deprecations, unless it is asked for a report."""
    may_report = (
        settings.trainer.get("profiler")
        or settings.trainer.get("enable_model_summary")
        or "trainer.callbacks" in settings.targets
    )
    names = () if may_report else ("lightning.pytorch", "lightning.fabric")
    levels = {name: logging.getLogger(name).level for name in names}
    try:
        for name in names:
            logging.getLogger(name).setLevel(logging.WARNING)
        with warnings.catch_warnings():
            for text in _IRRELEVANT_WARNINGS:
                warnings.filterwarnings("ignore", message=f".*{text}")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


def _options(settings: RunSettings, events: Path, objects: UserObjects) -> Config:
    options = TRAINER_DEFAULTS | settings.trainer
    check_trainer_options(options)
    if settings.model.select == "best" and not options.get("enable_checkpointing", True):
        raise NlapError("model.select=best needs its checkpoint. Leave checkpointing on.")
    if options["accelerator"] == "auto":  # Lightning would choose MPS, which has no eigensolver.
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    if objects.gpu is not None:
        options["devices"] = [objects.gpu]
    if objects.logger is not None:
        options["logger"] = _list_of(Logger, objects.logger, "trainer.logger")
    elif options.get("logger", True):
        options["logger"] = TensorBoardLogger(
            save_dir=events.parent, name="", version=events.name, default_hp_metric=False
        )
    return options


def _callbacks(
    options: Config, time_limit: str | dict[str, int] | None, folder: Path, objects: UserObjects
) -> list[Callback]:
    callbacks = _list_of(Callback, objects.callbacks, "trainer.callbacks")
    callbacks.append(Pictures())
    if time_limit:
        timer = TimeLimit(time_limit)
        if not (timer.time_remaining() or 0) > 0:
            raise NlapError("trainer.max_time must be more than zero, or null for no limit.")
        callbacks.append(timer)
    if options.get("enable_checkpointing", True):
        callbacks.append(EveryEpoch(folder))
    has_own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if options["enable_progress_bar"] and not has_own_bar:
        callbacks.append(EpochBar())
    return callbacks


def _list_of(kind: type[T], given: object, place: str) -> list[T]:
    """One object, or a list or mapping of them. A None among them has been switched off."""
    if isinstance(given, Mapping):
        given = list(given.values())
    candidates = given if isinstance(given, list | tuple) else [given]
    members = []
    for candidate in candidates:
        if isinstance(candidate, kind):
            members.append(candidate)
        elif candidate is not None:
            raise NlapError(
                f"{place} takes a Lightning {kind.__name__}, not {type(candidate).__name__}."
            )
    return members


def _check_processes(trainer: Trainer) -> None:
    wanted = world_size(trainer)
    interactive = hasattr(sys, "ps1") or sys.flags.interactive
    if wanted > 1 and interactive:
        raise NlapError(
            "Several devices need several processes, which a notebook cannot hand a run back from. "
            "Use one device here, or run `nlap train trainer.devices=N` from a shell."
        )
    copies = int(os.environ.get("WORLD_SIZE", 1)) if TorchElasticEnvironment.detect() else 1
    if wanted == 1 and copies > 1:  # A program may mean that, and give each its own folder.
        warnings.warn(
            f"torchrun has started {copies} processes, and each one trains alone. To train "
            "together, set trainer.devices to --nproc-per-node.",
            SettingWarning,
            stacklevel=2,
        )
    started = _processes_started(trainer)
    if started != wanted:
        raise NlapError(
            f"trainer.devices and num_nodes ask for {wanted} processes, and {started} were "
            "started. Set trainer.devices to srun's --ntasks-per-node, or to torchrun's "
            "--nproc-per-node."
        )


def _processes_started(trainer: Trainer) -> int:
    """How many processes will run this, once Lightning has started any that it starts itself."""
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    if cluster is None or not cluster.creates_processes_externally:
        # srun may have started copies that Lightning knows nothing of.
        return max(world_size(trainer), int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)))
    if type(cluster) is LightningEnvironment:  # This is one of the processes that it started.
        return world_size(trainer)
    return cluster.world_size()
