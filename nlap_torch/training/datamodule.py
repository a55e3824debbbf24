"""The LightningDataModule."""

from collections.abc import Iterator, Sequence

import torch
from lightning.pytorch import LightningDataModule

from nlap_torch.ensembles.models import Ensemble, PlantedSubmatrix
from nlap_torch.errors import NlapError
from nlap_torch.training.batch import Batch
from nlap_torch.training.sources import Batching, Placement, Source, Split
from nlap_torch.training.synthetic import FixedSource, FreshSource, Simulation
from nlap_torch.training.user_data import DatasetSource, LabelledMatrices, Standardization

# The paper's task, and the size of the default run's data set.
_DEFAULT_N = 100
_DEFAULT_BETA = 1.3
_DEFAULT_SAMPLES = 24_000
_ON_CPU = Placement(torch.device("cpu"))


class MatrixData(LightningDataModule):
    """Labelled matrices for `SigmaLearner`, drawn from an ensemble or taken from your Dataset.

    The data is split into training, validation and test. Each batch unpacks as
    `(matrix, label, signal)`:

    - `matrix` has shape (batch, n, n), or (batch, n, columns), in the units of the theory: noise
      has variance 1/n, or 1/√(n·columns).
    - `label` has shape (batch,), and is 0 for noise and 1 for a planted signal.
    - `signal` has shape (batch, n), or (batch, n + columns). It is the planted unit vector, or
      zero for noise. It is None if a Dataset has no signals.

    Batches come on the Trainer's device and in its precision. They depend on no global random
    state, so a resumed run sees the batches that the unbroken one would have seen. Under DDP each
    process gets an equal part of the training and validation splits.

    Args:
        source: An `Ensemble` to draw from, by default `PlantedSubmatrix()`. Or a Dataset: anything
            with a length whose items, by index, are `(matrix, label)` or
            `(matrix, label, signal)`, as tensors or arrays. Its matrices are all of one shape, and
            square ones must be symmetric.
        n: The number of rows of a drawn matrix; 100 by default.
        beta: The strength β of the signal that about half of the drawn matrices hold; 1.3 by
            default. Plain PCA detects a signal above 1.
        samples: How many matrices to draw, over all three splits; 24,000 by default.
        columns: The number of columns, for `Bicluster`; `n` by default.
        split: The fractions of the data for training, validation and test. They sum to 1.
        batch_size: Matrices in a batch, for each process. The default is 200, or as many as fit
            in 512 MB if that is fewer.
        fresh: Draw new training matrices at every step, so that only a batch is in memory and
            `samples` only sets the length of an epoch. Otherwise one set is drawn and kept.
        standardize: Bring a Dataset to the units of the theory, by one centre and one scale. They
            are estimated from up to 256 training matrices with label 0.
        seed: Decides the drawn matrices, a Dataset's splits and each epoch's order.

    Raises:
        NlapError: If a value is impossible, a split would be empty, or an argument does not go
            with this kind of `source`. Once batches are asked for, also if drawn data would not
            fit in memory, or an item of a Dataset is not finite, not symmetric or mislabelled.

    >>> import nlap_torch as nl
    >>> data = nl.MatrixData(n=25, samples=40)
    >>> matrix, label, signal = next(iter(data.train_dataloader()))
    >>> tuple(matrix.shape), tuple(label.shape), tuple(signal.shape)
    ((30, 25, 25), (30,), (30, 25))
    """

    def __init__(
        self,
        source: Ensemble | LabelledMatrices | None = None,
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
        self.batching = Batching(split, batch_size, seed)
        if isinstance(self.origin, type):
            raise NlapError(f"Give an instance, as in {self.origin.__name__}(), and not the class.")
        if isinstance(self.origin, Ensemble):
            if not standardize:
                raise NlapError(
                    "standardize is for a Dataset. An ensemble has the right scale already."
                )
        elif fresh or n or beta or samples or columns:
            raise NlapError("A Dataset has its own n, beta, samples and columns. Leave those out.")
        rows = _DEFAULT_N if n is None else n
        self.size = rows if columns is None else (rows, columns)
        self.beta = _DEFAULT_BETA if beta is None else beta
        self.samples = _DEFAULT_SAMPLES if samples is None else samples
        self.fresh = fresh
        self._standardization = None if standardize else Standardization()
        self._source: Source | None = None
        self._draws_all_on_device = False
        # Bad arguments are refused now. Memory cannot be checked until the device is known.
        self.open(_ON_CPU, check_memory=False)

    def open(self, placement: Placement, check_memory: bool = True) -> Source:
        """The data as one process sees it, checked but not yet drawn.

        Args:
            placement: The process's device, precision and rank.
            check_memory: Whether to refuse data that would not fit on that device.

        Returns:
            A new source of batches.

        Raises:
            NlapError: If a split would be empty, or the data would not fit.
        """
        if isinstance(self.origin, Ensemble):
            source = self._draw_from(self.origin, placement)
        else:
            source = self._read_from(self.origin, placement)
        if check_memory:
            source.check_memory()
        return source

    def _draw_from(self, ensemble: Ensemble, placement: Placement) -> Source:
        simulation = Simulation(
            ensemble,
            size=self.size,
            beta=self.beta,
            samples=self.samples,
            all_on_device=self._draws_all_on_device,
        )
        if self.fresh:
            return FreshSource(self.batching, simulation, placement)
        return FixedSource(self.batching, simulation, placement)

    def _read_from(self, dataset: LabelledMatrices, placement: Placement) -> Source:
        source = DatasetSource(self.batching, dataset, placement, self._standardization)
        self._standardization = source.standardization  # It is fitted only once.
        return source

    @property
    def source(self) -> Source:
        """The source of the batches, on the Trainer's device if there is one, else the CPU."""
        placement = self._placement()
        if self._source is None or self._source.placement != placement:
            self._source = self.open(placement)
        return self._source

    def _placement(self) -> Placement:
        if self.trainer is None:
            return _ON_CPU
        return Placement(
            device=self.trainer.strategy.root_device,
            dtype=torch.float64 if self.trainer.precision == "64-true" else torch.float32,
            rank=self.trainer.global_rank,
            world_size=self.trainer.world_size,
        )

    def state_dict(self) -> dict[str, bool]:
        return {"draws_all_on_device": self._draws_all_on_device}

    def load_state_dict(self, state_dict: dict[str, bool]) -> None:
        self._draws_all_on_device = state_dict["draws_all_on_device"]
        self._source = None

    def teardown(self, stage: str) -> None:
        """Free the drawn matrices. The same ones are drawn again if they are needed.

        Args:
            stage: The Trainer's stage that has ended. It makes no difference.
        """
        self._source = None

    def train_dataloader(self) -> "Loader":
        """The training batches, which are reshuffled or redrawn for each epoch."""
        return Loader(self, Split.TRAIN)

    def val_dataloader(self) -> "Loader":
        """The validation batches, which are the same in each epoch."""
        return Loader(self, Split.VALIDATION)

    def test_dataloader(self) -> "Loader":
        """The test batches."""
        return Loader(self, Split.TEST)

    def predict_dataloader(self) -> "Loader":
        """The test batches, for `Trainer.predict`."""
        return Loader(self, Split.TEST)


class Loader:
    """One split's batches. Unlike a DataLoader it needs no worker, copy or saved random state."""

    def __init__(self, data: MatrixData, split: Split) -> None:
        self.data = data
        self.split = split
        self._passes = 0  # With no Trainer, this stands in for the epoch.

    def __len__(self) -> int:
        return self.data.source.steps(self.split)

    def __iter__(self) -> Iterator[Batch]:
        epoch = self.data.trainer.current_epoch if self.data.trainer else self._passes
        self._passes += 1
        yield from self.data.source.batches(self.split, epoch)
