"""Checkpoints that a kill or a full disk cannot damage."""

import io
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from nlap_torch.files import write_atomically
from nlap_torch.sigma.storage import read_checkpoint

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

    @property
    def seconds(self) -> float:
        """Time in `fit` so far, over all resumes."""
        return self._earlier + time.perf_counter() - self._started

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        self._started = time.perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        also = [self.folder / BEST] if pl_module.improved else []
        pl_module.improved = False
        trainer.save_checkpoint(self.folder / LAST, weights_only=False, storage_options=also)

    def state_dict(self) -> dict[str, Any]:
        return {"seconds": self.seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._earlier = state_dict["seconds"]
