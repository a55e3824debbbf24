"""A Lightning Trainer from the `trainer.*` settings."""

import inspect
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger, TensorBoardLogger

from nlap_torch.errors import NlapError
from nlap_torch.runs.settings import TRAINER_DEFAULTS, RunSettings
from nlap_torch.schema import suggestion
from nlap_torch.training.checkpoints import AtomicCheckpointIO, EveryEpoch, TimeLimit
from nlap_torch.training.monitors import EpochBar, Pictures

_OURS = ("plugins", "default_root_dir", "use_distributed_sampler", "barebones")
_QUIET: dict[str, Any] = {
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "inference_mode": False,
}


def build_trainer(
    settings: RunSettings, folder: Path, events: Path, objects: Mapping[str, Any]
) -> Trainer:
    """Check the options and set up, without starting processes or writing anything."""
    options = TRAINER_DEFAULTS | settings.trainer
    known = [name for name in inspect.signature(Trainer).parameters if name not in _OURS]
    for name in options.keys() - known:
        raise NlapError(f"trainer.{name} is not an option here.{suggestion(name, known)}")
    _check(options)
    if options["accelerator"] == "auto":  # Lightning would choose MPS, which has no eigensolver.
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    if "gpu" in objects:
        options["devices"] = [objects["gpu"]]
    if settings.model.select == "best" and not options.get("enable_checkpointing", True):
        raise NlapError("model.select=best needs its checkpoint. Leave checkpointing on.")
    options["enable_progress_bar"] = options["enable_progress_bar"] and settings.progress
    if "trainer.logger" in objects:
        options["logger"] = _listed(objects["trainer.logger"], Logger, "trainer.logger")
    elif options.get("logger", True):
        options["logger"] = TensorBoardLogger(
            events.parent, "", events.name, default_hp_metric=False
        )
    try:
        options["callbacks"] = _callbacks(options, folder, objects)
        with hushed(settings):
            trainer = Trainer(
                plugins=[AtomicCheckpointIO()],
                default_root_dir=folder,
                use_distributed_sampler=False,
                **(_QUIET | options),
            )
    except NlapError:
        raise
    except (MisconfigurationException, ValueError, TypeError, RuntimeError, IndexError) as error:
        raise NlapError(f"Lightning refuses the trainer.* settings: {error}") from error
    _check_processes(trainer)
    return trainer


def _listed(given: Any, kind: type, place: str) -> list[Any]:
    members = list(given.values()) if isinstance(given, Mapping) else given
    members = [
        m for m in (members if isinstance(members, list | tuple) else [members]) if m is not None
    ]
    for member in members:
        if not isinstance(member, kind):
            raise NlapError(
                f"{place} takes a Lightning {kind.__name__}, not {type(member).__name__}."
            )
    return members


def _callbacks(options: dict[str, Any], folder: Path, objects: Mapping[str, Any]) -> list[Callback]:
    callbacks = [
        *_listed(objects.get("trainer.callbacks"), Callback, "trainer.callbacks"),
        Pictures(),
    ]
    if limit := options.pop("max_time", None):
        callbacks.append(TimeLimit(limit))
    if options.get("enable_checkpointing", True):
        callbacks.append(EveryEpoch(folder))
    if options["enable_progress_bar"] and not any(isinstance(c, ProgressBar) for c in callbacks):
        callbacks.append(EpochBar())
    return callbacks


def _check(options: dict[str, Any]) -> None:
    """Lightning takes many an impossible value for "off"."""
    unlimited = options["max_epochs"] in (-1, None) and (
        options.get("max_time") or options.get("max_steps", -1) != -1
    )
    counts = (
        "max_epochs",
        "accumulate_grad_batches",
        "log_every_n_steps",
        "check_val_every_n_epoch",
    )
    for name in counts[bool(unlimited) :]:
        value = options.get(name, 1)
        if (type(value) is not int or value < 1) and (name, value) != (counts[-1], None):
            raise NlapError(f"trainer.{name} must be a whole number, 1 or more; got {value}.")
    for name, least in (
        ("gradient_clip_val", 0),
        ("min_epochs", 0),
        ("min_steps", 0),
        ("max_steps", 1),
    ):
        value = options.get(name)
        unset = value is None or (name, value) == ("max_steps", -1)
        if not unset and not (isinstance(value, int | float) and value >= least):
            raise NlapError(f"trainer.{name} must be {least} or more, or null; got {value}.")
    switches = inspect.signature(Trainer).parameters
    for name, value in options.items():
        switch = name.startswith("enable_") or name in ("benchmark", "logger")
        switch |= isinstance(switches[name].default, bool) and name != "fast_dev_run"
        if switch and not isinstance(value, int | None):
            logger = ", or have a _target_ that names a Lightning logger" * (name == "logger")
            raise NlapError(f"trainer.{name} must be true or false{logger}; got {value!r}.")
    if options.get("callbacks"):
        raise NlapError("Each of trainer.callbacks needs a _target_ that names its class.")
    if options.get("limit_train_batches") == 0:
        raise NlapError("trainer.limit_train_batches=0 would train nothing. Raise it.")
    if str(options["precision"]) not in ("32", "32-true", "64", "64-true"):
        raise NlapError(
            "Eigenvalues need full precision. Set trainer.precision=32-true or 64-true."
        )
    if options["accelerator"] == "mps":
        raise NlapError("MPS has no symmetric eigensolver. Set trainer.accelerator=cpu.")
    if options["strategy"] not in ("auto", "ddp"):
        raise NlapError("σ has too few parameters to shard. Set trainer.strategy=auto or ddp.")


def _check_processes(trainer: Trainer) -> None:
    wanted = trainer.num_devices * trainer.num_nodes
    if wanted > 1 and (hasattr(sys, "ps1") or sys.flags.interactive):
        raise NlapError(
            "Several devices need several processes, which a notebook cannot hand a run back from. "
            "Use one device here, or run `nlap train trainer.devices=N` from a shell."
        )
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    if cluster is not None and cluster.creates_processes_externally:
        started = (
            cluster.world_size() if type(cluster).__name__ != "LightningEnvironment" else wanted
        )
    else:
        started = max(wanted, int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)))
    if started != wanted:
        raise NlapError(
            f"trainer.devices and num_nodes ask for {wanted} processes, and {started} were "
            "started. "
            "Under Slurm, use srun with --ntasks-per-node equal to trainer.devices."
        )


@contextmanager
def hushed(settings: RunSettings) -> Iterator[None]:
    """Silence Lightning's banners, tips and own deprecations, unless it is asked for a report."""
    reports = any(settings.trainer.get(key) for key in ("profiler", "enable_model_summary"))
    names = () if reports or "trainer.callbacks" in settings.targets else ("pytorch", "fabric")
    loggers = [logging.getLogger(f"lightning.{name}") for name in names]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore",
                message=".*(LeafSpec|smaller than the logging interval|all_gather is deprecated"
                "|`srun` command is available)",
            )
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
