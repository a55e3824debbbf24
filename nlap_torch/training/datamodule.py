"""The LightningDataModule."""

from collections.abc import Iterator
from typing import Any

import torch
from lightning.pytorch import LightningDataModule

from nlap_torch.errors import NlapError
from nlap_torch.training.batches import TRAIN, VALIDATION, Batch, Fixed, Fresh, Place, Source
from nlap_torch.training.settings import RunSettings
from nlap_torch.training.user_data import Arrays, UserData


def open_source(settings: RunSettings, dataset: Any, place: Place) -> Source:
    """The run's data, checked but not yet generated."""
    data = settings.data
    if dataset is None and not data.path:
        kind = Fresh if data.fresh else Fixed
        synthetic = kind(data, settings.ensemble.build(), settings.seed, place)
        synthetic.check_memory()
        return synthetic
    dataset = Arrays(str(data.path), data.labels) if dataset is None else dataset
    source = UserData(data, dataset, settings.seed, place)
    if settings.objective == "recovery" and not source.has_signals:
        raise NlapError("objective=recovery needs each matrix's signal. Add `signals` (N, n).")
    return source


class MatrixData(LightningDataModule):
    """Labelled matrices, synthetic or the user's.

    A loader yields only (split, step). The batch is made on the device when Lightning asks to
    move it there, so no worker process, copy or saved random state is involved.
    """

    source: Source

    def __init__(self, settings: RunSettings, dataset: Any = None) -> None:
        super().__init__()
        self.settings, self.dataset = settings, dataset

    def setup(self, stage: str) -> None:
        trainer = self.trainer
        assert trainer is not None
        dtype = torch.float64 if trainer.precision == "64-true" else torch.float32
        place = Place(trainer.strategy.root_device, dtype, trainer.global_rank, trainer.world_size)
        self.source = open_source(self.settings, self.dataset, place)

    def train_dataloader(self) -> "_Tickets":
        return _Tickets(TRAIN, self.source.steps(TRAIN))

    def val_dataloader(self) -> "_Tickets":
        return _Tickets(VALIDATION, self.source.steps(VALIDATION))

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Batch:
        assert self.trainer is not None
        split, step = batch
        return self.source.batch(split, self.trainer.current_epoch, step)


class _Tickets:
    """Not a list, which Lightning would take for a list of loaders."""

    def __init__(self, split: int, steps: int) -> None:
        self.split, self.steps = split, steps

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return ((self.split, step) for step in range(self.steps))
