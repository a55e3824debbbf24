"""The LightningDataModule."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from lightning.pytorch import LightningDataModule

from nlap_torch.ensembles.models import Ensemble, PlantedSubmatrix
from nlap_torch.errors import NlapError
from nlap_torch.training.batch import Batch
from nlap_torch.training.sources import TEST, TRAIN, VALIDATION, Fixed, Fresh, Place, Plan, Source
from nlap_torch.training.user_data import UserData


class MatrixData(LightningDataModule):
    """Noise and planted matrices from an `Ensemble`, or any Dataset of (matrix, label[, signal]).

    An ensemble gives `samples` matrices of size `n`, or n × `columns`, of which about half hold a
    signal of strength `beta`. They are drawn on the training device: once, or with `fresh` at
    every step. A Dataset is brought to the scale of the theory unless `standardize` is off.
    `batch_size` is for each process. A batch depends only on the seed, the epoch and the step.

    >>> matrix, label, signal = next(iter(MatrixData(n=25, samples=40).train_dataloader()))
    >>> tuple(matrix.shape), tuple(label.shape)
    ((30, 25, 25), (30,))
    """

    def __init__(
        self,
        source: Any = None,
        n: int | None = None,
        beta: float | None = None,
        samples: int | None = None,
        *,
        columns: int | None = None,
        split: Sequence[float] = (0.75, 0.05, 0.2),
        batch_size: int | None = None,
        fresh: bool = False,
        standardize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.origin = PlantedSubmatrix() if source is None else source
        self.plan, self.fresh = Plan(split, batch_size, seed), fresh
        if isinstance(self.origin, type):
            raise NlapError(f"Give an instance, as in {self.origin.__name__}(), and not the class.")
        if isinstance(self.origin, Ensemble) and not standardize:
            raise NlapError(
                "standardize is for a Dataset. An ensemble has the right scale already."
            )
        if not isinstance(self.origin, Ensemble) and (fresh or n or beta or samples or columns):
            raise NlapError("A Dataset has its own n, beta, samples and columns. Leave those out.")
        n = 100 if n is None else n
        self.size = n if columns is None else (n, columns)
        self.beta, self.samples = (
            1.3 if beta is None else beta,
            24_000 if samples is None else samples,
        )
        self._source: Source | None = None
        self._scaling = None if standardize else (0.0, 1.0)
        self.open(Place(torch.device("cpu")), check_memory=False)

    def open(self, place: Place, check_memory: bool = True) -> Source:
        """The data as one process sees it, checked but not yet generated."""
        if not isinstance(self.origin, Ensemble):
            own = UserData(self.plan, self.origin, place, self._scaling)
            self._scaling = own.scaling
            return own
        kind = Fresh if self.fresh else Fixed
        source = kind(self.plan, self.origin, self.size, self.beta, self.samples, place)
        if check_memory:
            source.check_memory()
        return source

    @property
    def source(self) -> Source:
        """Where the batches come from: on the Trainer's device if there is one, else the CPU."""
        place = Place(torch.device("cpu"))
        if trainer := self.trainer:
            dtype = torch.float64 if trainer.precision == "64-true" else torch.float32
            place = Place(
                trainer.strategy.root_device, dtype, trainer.global_rank, trainer.world_size
            )
        if self._source is None or self._source.place != place:
            self._source = self.open(place)
        return self._source

    def teardown(self, stage: str) -> None:
        """Let the matrices go. The same ones can be drawn again."""
        self._source = None

    def train_dataloader(self) -> "Loader":
        return Loader(self, TRAIN)

    def val_dataloader(self) -> "Loader":
        return Loader(self, VALIDATION)

    def test_dataloader(self) -> "Loader":
        return Loader(self, TEST)

    def predict_dataloader(self) -> "Loader":
        return Loader(self, TEST)


class Loader:
    """One split's batches. It needs no worker process, copy or saved random state."""

    def __init__(self, data: MatrixData, split: int) -> None:
        self.data, self.split, self.passes = data, split, 0

    def __len__(self) -> int:
        return self.data.source.steps(self.split)

    def __iter__(self) -> Iterator[Batch]:
        epoch = self.data.trainer.current_epoch if self.data.trainer else self.passes
        self.passes += 1
        source = self.data.source
        for step in range(len(self)):
            yield source.batch(self.split, epoch, step)
