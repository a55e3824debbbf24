"""Checkpoints that a kill or a full disk cannot damage."""

import io
import math
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint, Timer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from nlap_torch.files import check_format, write_atomically
from nlap_torch.sigma.storage import CHECKPOINT_FORMAT, CHECKPOINT_KEY, read_checkpoint

LAST, BEST = Path("checkpoints/last.ckpt"), Path("checkpoints/best.ckpt")


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames; reads tensors and builtins only."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        # The best one goes first: after a kill between the two, that epoch is simply run again.
        for target in (*(storage_options or ()), path):
            write_atomically(target, content.getvalue())

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))


class EveryEpoch(Checkpoint):
    """`last.ckpt` after each epoch, to resume from, and `best.ckpt` at the lowest validation loss.

    It also keeps the time spent, which has to survive a resume.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._earlier, self._started = folder, 0.0, time.perf_counter()
        self.best_loss = math.inf

    @property
    def seconds(self) -> float:
        """Time in `fit` so far, over all resumes."""
        return self._earlier + time.perf_counter() - self._started

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        self._started = time.perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        loss = float(trainer.callback_metrics.get("val/loss", math.inf))
        also = [self.folder / BEST] if loss < self.best_loss else []
        self.best_loss = min(loss, self.best_loss)
        trainer.save_checkpoint(self.folder / LAST, weights_only=False, storage_options=also)

    def state_dict(self) -> dict[str, Any]:
        return {"seconds": self.seconds, "best_loss": self.best_loss}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._earlier, self.best_loss = state_dict["seconds"], state_dict["best_loss"]


class TimeLimit(Timer):
    """Stops at the end of an epoch, where a run can go on from. Each resume gets the time anew."""

    def __init__(self, duration: Any) -> None:
        super().__init__(duration, interval="epoch", verbose=False)
        self.cut_short = False

    def on_train_epoch_end(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        last = (
            trainer.current_epoch + 1 == trainer.max_epochs
            or trainer.global_step == trainer.max_steps
        )
        ending = trainer.should_stop or last
        super().on_train_epoch_end(trainer, *args, **kwargs)
        self.cut_short = trainer.should_stop and not ending

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        pass


def upgrade(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Bring a checkpoint of any released format to the current one, in place."""
    ours = checkpoint.get(CHECKPOINT_KEY)
    check_format(ours, CHECKPOINT_FORMAT, "The checkpoint")
    # Formats 2 and 3 differ in the names of weights only, and `SigmaModel` loads either.
    if checkpoint[CHECKPOINT_KEY]["format"] > 1:
        return checkpoint
    ours, settings = checkpoint[CHECKPOINT_KEY], checkpoint["hyper_parameters"]["settings"]
    checkpoint["lr_schedulers"] = [ours["schedule"]]
    checkpoint.get("callbacks", {}).get("EveryEpoch", {})["best_loss"] = ours["best_loss"]
    checkpoint[CHECKPOINT_KEY] = {
        "format": CHECKPOINT_FORMAT,
        "sigma": ours["sigma"],
        "structure": checkpoint["hyper_parameters"]["sigma"],
        "transform": None,
        "likelihood": False,
        "callables": [],
        "solver": ["", "auto"],
    }
    checkpoint["hyper_parameters"] = (
        {key: settings[key] for key in ("objective", "solver", "seed")}
        | {key: settings["model"][key] for key in ("compress", "readout", "clip", "grid")}
        | {key: settings["optimizer"][key] for key in ("lr", "readout_lr", "weight_decay")}
        | {key: settings["monotonize"][key] for key in ("tail", "points")}
        | {
            "monotonize": settings["monotonize"]["method"],
            "scheduler": settings["optimizer"]["schedule"],
        }
    )
    return checkpoint
