"""A Lightning Trainer from the `trainer.*` settings."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from nlap_torch.errors import NlapError
from nlap_torch.schema import suggestion
from nlap_torch.training.checkpoints import AtomicCheckpointIO, EveryEpoch
from nlap_torch.training.monitors import Board, EpochBar
from nlap_torch.training.settings import RunSettings

DEFAULTS: dict[str, Any] = {
    "max_epochs": 12,
    "accelerator": "auto",
    "devices": 1,
    "num_nodes": 1,
    "strategy": "auto",
    "precision": "32-true",
    "gradient_clip_val": None,
    "accumulate_grad_batches": 1,
    "enable_progress_bar": True,
}
_OURS = ("callbacks", "plugins", "default_root_dir", "use_distributed_sampler", "barebones")


def build_trainer(settings: RunSettings, folder: Path) -> Trainer:
    """Check the options and set up, without starting processes or writing anything."""
    options = DEFAULTS | settings.trainer
    known = [name for name in inspect.signature(Trainer).parameters if name not in _OURS]
    for name in options.keys() - known:
        raise NlapError(f"trainer.{name} is not an option here.{suggestion(name, known)}")
    _check(options)
    if options["accelerator"] == "auto":  # Lightning would choose MPS, which has no eigensolver.
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    options["enable_progress_bar"] = options["enable_progress_bar"] and settings.progress
    callbacks: list[Callback] = [Board()]
    if options.get("enable_checkpointing", True):
        callbacks.append(EveryEpoch(folder))
    if options["enable_progress_bar"]:
        callbacks.append(EpochBar())
    if options.get("logger", True):
        options["logger"] = TensorBoardLogger(folder, "", "tensorboard", default_hp_metric=False)
    quiet: dict[str, Any] = {
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "inference_mode": False,
    }
    quiet["log_every_n_steps"] = 10**9  # Board logs, once an epoch.
    try:
        with hushed():
            return Trainer(
                callbacks=callbacks,
                plugins=[AtomicCheckpointIO()],
                default_root_dir=folder,
                use_distributed_sampler=False,
                **(quiet | options),
            )
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise NlapError(f"Lightning refuses the trainer.* settings: {error}") from error


def _check(options: dict[str, Any]) -> None:
    for name in ("max_epochs", "accumulate_grad_batches"):
        if type(options[name]) is not int or options[name] < 1:
            raise NlapError(
                f"trainer.{name} must be a whole number, 1 or more; got {options[name]}."
            )
    if str(options["precision"]) not in ("32", "32-true", "64", "64-true"):
        raise NlapError(
            "Eigenvalues need full precision. Set trainer.precision=32-true or 64-true."
        )
    if options["accelerator"] == "mps":
        raise NlapError("MPS has no symmetric eigensolver. Set trainer.accelerator=cpu.")
    if options["strategy"] not in ("auto", "ddp"):
        raise NlapError("σ has too few parameters to shard. Set trainer.strategy=auto or ddp.")


@contextmanager
def hushed() -> Iterator[None]:
    """Silence Lightning's banners, tips and own deprecations. Other warnings still show."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore",
                message=".*(LeafSpec|smaller than the logging interval|all_gather is deprecated)",
            )
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
