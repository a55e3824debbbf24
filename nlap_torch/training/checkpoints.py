"""Checkpoints that a kill or a full disk cannot damage."""

import io
import math
import sys
import time
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import torch
from lightning.pytorch import LightningModule, Trainer, callbacks
from lightning.pytorch.plugins.io import TorchCheckpointIO

from nlap_torch.errors import NlapError
from nlap_torch.files import read_json, write_atomically
from nlap_torch.sigma.storage import read_checkpoint
from nlap_torch.training.checkpoint_format import Checkpoint

LAST = Path("checkpoints/last.ckpt")
BEST = Path("checkpoints/best.ckpt")


def kept_checkpoint(path: Path) -> Path:
    """For a run's folder, the checkpoint of the epoch that it kept. A file stands for itself."""
    if not path.is_dir():
        return path
    result = path / "result.json"
    settings = read_json(result, sys.maxsize).get("settings", {}) if result.exists() else {}
    is_best_kept = settings.get("model", {}).get("select") == "best" and (path / BEST).exists()
    checkpoint = path / (BEST if is_best_kept else LAST)
    if not checkpoint.exists():
        raise NlapError(f"{path} needs {checkpoint}. Restore it, or train again.")
    return checkpoint


def rewrite_weights(path: Path, learner: LightningModule) -> None:
    """Bring a checkpoint up to a model that has changed since, with no further step."""
    checkpoint = read_checkpoint(path) | {"state_dict": learner.state_dict()}
    learner.on_save_checkpoint(checkpoint)
    AtomicCheckpointIO().save_checkpoint(checkpoint, path)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames; reads tensors and builtins only."""

    def save_checkpoint(
        self,
        checkpoint: Checkpoint,
        path: str | Path,
        storage_options: Sequence[Path] | None = None,
    ) -> None:
        """`storage_options` are further paths for the same content."""
        content = io.BytesIO()
        torch.save(checkpoint, content)
        # The best one goes first: after a kill between the two, that epoch is simply run again.
        for target in (*(storage_options or ()), path):
            write_atomically(target, content.getvalue())

    def load_checkpoint(self, path: str | Path, *args: object, **kwargs: object) -> Checkpoint:
        return read_checkpoint(Path(path))


class EveryEpoch(callbacks.Checkpoint):
    """`last.ckpt` after each epoch, to resume from, and `best.ckpt` at the lowest validation loss.

    It also keeps the time spent, which has to survive a resume.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.best_loss = math.inf
        self._earlier_seconds = 0.0
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Time in `fit` so far, over all resumes."""
        return self._earlier_seconds + time.perf_counter() - self._started

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._started = time.perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        loss = float(trainer.callback_metrics.get("val/loss", math.inf))
        copies = []
        if loss < self.best_loss:
            self.best_loss = loss
            copies.append(self.folder / BEST)
        trainer.save_checkpoint(self.folder / LAST, weights_only=False, storage_options=copies)

    def state_dict(self) -> dict[str, float]:
        return {"seconds": self.seconds, "best_loss": self.best_loss}

    def load_state_dict(self, state_dict: dict[str, float]) -> None:
        self._earlier_seconds = state_dict["seconds"]
        self.best_loss = state_dict["best_loss"]


class TimeLimit(callbacks.Timer):
    """Stops at the end of an epoch, where a run can go on from."""

    def __init__(self, duration: str | timedelta | dict[str, int]) -> None:
        super().__init__(duration, interval="epoch", verbose=False)
        self.cut_short = False

    def on_train_epoch_end(self, trainer: Trainer, *args: object, **kwargs: object) -> None:
        ends_anyway = (
            trainer.should_stop
            or trainer.current_epoch + 1 == trainer.max_epochs
            or trainer.global_step == trainer.max_steps
        )
        super().on_train_epoch_end(trainer, *args, **kwargs)
        self.cut_short = trainer.should_stop and not ends_anyway

    def load_state_dict(self, state_dict: dict[str, object]) -> None:
        """Each resume gets the time anew."""
