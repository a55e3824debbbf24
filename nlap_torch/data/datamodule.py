"""The LightningDataModule."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from lightning.pytorch import LightningDataModule

from nlap_torch.data.batch import Batch
from nlap_torch.data.classes import ClassValue
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.items import Items, Matrices
from nlap_torch.data.sources import BETA, ROWS, SAMPLES, SPLIT, Batching, Placement, Source, Split
from nlap_torch.data.synthetic import FixedSource, FreshSource, Simulation
from nlap_torch.data.units import MATRICES_FOR_SCALE, fit_units
from nlap_torch.ensembles.models import Ensemble, PlantedSubmatrix
from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.sigma.fitted import NOTHING_FITTED, Fitted, Units
from nlap_torch.spectral.units import Scales

if TYPE_CHECKING:
    from nlap_torch.data.paths import OnDisk

_ON_CPU = Placement(torch.device("cpu"))


class Needs(NamedTuple):
    """What the data is told that its batches are for.

    Attributes:
        two_mode: Whether even square matrices are to be rows against columns.
        fitted: What the model has fitted already, such as its units.
        takes_features: Whether the model or its loss would use row features.
        feature_names: The features that the model needs, if it knows their names.
        unstratified: Whether the model began on the splits of release 3adf736 or before.
        mixes_sizes: Whether a training batch is to hold matrices of many sizes.
    """

    two_mode: bool = False
    fitted: Fitted = NOTHING_FITTED
    takes_features: bool = True
    feature_names: Sequence[str] | None = None
    unstratified: bool = False
    mixes_sizes: bool = False


_NO_NEEDS = Needs()


class MatrixData(LightningDataModule):
    """Matrices for `SigmaLearner`: drawn from an ensemble, or taken from your Dataset or files.

    The data is split into training, validation and test. Each batch unpacks as
    `(matrix, label, signal)`:

    - `matrix` has shape (batch, n, n), or (batch, n, columns), in the units of the theory: noise
      has variance 1/n, or 1/√(n·columns).
    - `label` has shape (batch,), and is 0 for noise and 1 for a planted signal.
    - `signal` has shape (batch, n), or (batch, n + columns). It is the planted unit vector, or
      zero for noise. It is None if a Dataset has no signals.

    A batch's `features`, (batch, n, d), are those of the rows, if the data has any.

    Where a batch mixes sizes or holds large sparse matrices, `matrix` and `signal` are lists.
    `Trainer.predict` goes through all of your own matrices, in their order, and needs no labels.

    Batches come on the Trainer's device and in its precision. They depend on no global random
    state, so a resumed run sees the batches that the unbroken one would have seen. Under DDP each
    process gets an equal part of the training and validation splits.

    Args:
        source: An `Ensemble` to draw from, by default `PlantedSubmatrix()`. Or a Dataset: anything
            with a length whose items, by index, are `(matrix, label)`, `(matrix, label, signal)`
            or a matrix alone, or mappings with those keys and perhaps `features`, of shape (n, d).
            Its items may also be PyTorch Geometric's `Data`. Or a path, as for `data.path`.
            Labels are any numbers or words.
            Matrices may differ in size, and be dense or sparse, from torch, NumPy or SciPy. If
            all are square they must be symmetric, unless the model has two sides.
        n: The number of rows of a drawn matrix; 100 by default.
        beta: The strength β of the signal that about half of the drawn matrices hold; 1.3 by
            default. Plain PCA detects a signal above 1.
        samples: How many matrices to draw, over all three splits; 24,000 by default.
        columns: The number of columns, for `Bicluster`; `n` by default.
        split: The fractions of the data for training, validation and test. They sum to 1. None
            gives validation up to 20% of a small set of your own, as a run does.
            Each split of your own set has its share of each class.
        batch_size: Matrices in a batch, for each process. The default is 200, or as many as fit
            in 512 MB if that is fewer.
        fresh: Draw new training matrices at every step, so that only a batch is in memory and
            `samples` only sets the length of an epoch. Otherwise one set is drawn and kept.
        standardize: Fit a centre and a scale that bring your matrices to the theory's units, from
            up to 256 training matrices of the class that is the noise. A model keeps them, and uses
            its own on any later data. If false, the matrices are taken as they are.
        seed: Decides the drawn matrices, a Dataset's splits and each epoch's order. A fixed set
            does not depend on `batch_size`.
        labels: For a path, where its labels are: a table, a list or an .npy. A folder's are by
            default its `labels.csv`, or else the names of its subfolders.
        reading: For a folder, the reading flags of `nl.find`, such as `{"unweighted": True}`.
        positive: The class that counts as 1, against all the others. Of two it is by default the
            greater number, or the later word unless that is a usual name for a null.
        label_column: For a path, the heading of the labels in their table, or their array's name.
        groups: No group lies in two splits. For a path it is a heading or a name, as
            `label_column` is. For any set of your own it may be the group of each matrix.
        folds: The number of folds for cross-validation.
        fold: The one that is the test, from 0. With `test_path` it is the validation split.
        test_path: For a path, a test set of its own, with its labels.

    Raises:
        NlapError: If a value is impossible, or an argument does not go with this kind of `source`.
            At the latest when batches are asked for, also if a split would be empty, if drawn data
            would not fit in memory, or if an item is not finite, not symmetric or mislabelled.

    >>> import nlap_torch as nl
    >>> data = nl.MatrixData(n=25, samples=40)
    >>> matrix, label, signal = next(iter(data.train_dataloader()))
    >>> tuple(matrix.shape), tuple(label.shape), tuple(signal.shape)
    ((30, 25, 25), (30,), (30, 25))
    """

    def __init__(
        self,
        source: Ensemble | Matrices | str | os.PathLike[str] | None = None,
        n: int | None = None,
        beta: float | None = None,
        samples: int | None = None,
        *,
        columns: int | None = None,
        split: Sequence[float] | None = SPLIT,
        batch_size: int | None = None,
        fresh: bool = False,
        standardize: bool = True,
        seed: int = 0,
        labels: str | os.PathLike[str] | None = None,
        reading: Mapping[str, Any] | None = None,
        positive: ClassValue | None = None,
        label_column: str | None = None,
        groups: str | Sequence[Any] | None = None,
        folds: int | None = None,
        fold: int = 0,
        test_path: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        self.origin: Ensemble | Items | list[OnDisk]
        column_of_groups = groups if isinstance(groups, str) else None
        if isinstance(source, str | os.PathLike):
            from nlap_torch.data.paths import on_disk  # The readers are slow to import.

            flags = dict(reading or {})
            self.origin = on_disk(source, labels, label_column, column_of_groups, flags, test_path)
        elif labels or reading or label_column or column_of_groups or test_path:
            raise NlapError(
                "labels and reading are for a path, and so are label_column, test_path and a "
                "column of groups. A Dataset's items hold their labels."
            )
        else:
            self.origin = _in_memory(source)
        self.positive = positive
        self.groups = None if isinstance(groups, str) else groups
        self.batching = Batching(
            None if split is None else tuple(split), batch_size, seed, folds, fold
        )
        if isinstance(self.origin, Ensemble):
            if folds or positive is not None or groups is not None:
                raise NlapError("positive, groups and folds are for your own matrices. Give some.")
            if not standardize:
                raise NlapError(
                    "standardize is for a Dataset. An ensemble has the right scale already."
                )
        elif fresh or n or beta or samples or columns:
            raise NlapError("A Dataset has its own n, beta, samples and columns. Leave those out.")
        rows = ROWS if n is None else n
        self.size = rows if columns is None else (rows, columns)
        self.beta = BETA if beta is None else beta
        self.samples = SAMPLES if samples is None else samples
        self.fresh = fresh
        self.standardize = standardize
        self._source: Source | None = None
        self._opened_for: tuple[Placement, Needs] | None = None
        self._draws_by_batch = False
        self._shared_as: str | None = None
        self._is_held = False
        self.needs = _NO_NEEDS
        # Files are read once, and units are fitted once, for one mode or for two.
        self._items: dict[bool, Items] = {}
        self._units: dict[tuple[bool, bool], Units] = {}
        if isinstance(self.origin, Ensemble):
            self._draw_from(self.origin, _ON_CPU)  # Bad arguments are refused now.

    def open(self, placement: Placement, needs: Needs = _NO_NEEDS) -> Source:
        """The data as one process sees it, not yet drawn.

        Args:
            placement: The process's device, precision and rank.
            needs: What the model asks of it.

        Returns:
            A new source of batches.

        Raises:
            NlapError: If the data cannot be read.
        """
        if isinstance(self.origin, Ensemble):
            return self._draw_from(self.origin, placement)
        return self._read_from(self.origin, placement, needs)

    def _draw_from(self, ensemble: Ensemble, placement: Placement) -> Source:
        simulation = Simulation(
            ensemble,
            size=self.size,
            beta=self.beta,
            samples=self.samples,
            by_batch=self._draws_by_batch,
        )
        if self.fresh:
            return FreshSource(self.batching, simulation, placement)
        return FixedSource(self.batching, simulation, placement, self._shared_as)

    def _read_from(
        self, origin: "Items | list[OnDisk]", placement: Placement, needs: Needs
    ) -> Source:
        two_mode = needs.two_mode
        if two_mode not in self._items:
            self._items[two_mode] = self._labelled(origin, two_mode)
        items = self._items[two_mode]
        is_as_released = not (self.batching.folds or self.positive is not None or items.own_test)
        batching = replace(self.batching, is_stratified=not (needs.unstratified and is_as_released))
        source = DatasetSource(batching, items, placement, two_mode)
        source.mixes_sizes = needs.mixes_sizes
        if needs.feature_names is not None:
            source.give_features(needs.feature_names)
        elif source.items.may_leave_features and not needs.takes_features:
            source.leave_features()
        if self.standardize:
            source.units = needs.fitted.units or self._own_units(source, needs.fitted)
        return source

    def _labelled(self, origin: "Items | list[OnDisk]", two_mode: bool) -> Items:
        if isinstance(origin, Items):
            items = origin
            items.positive = self.positive
        else:
            from nlap_torch.data.paths import read_labelled

            items = read_labelled(origin, two_mode, self.positive)
        if self.groups is not None:
            items.groups = list(self.groups)
        return items

    def _own_units(self, source: DatasetSource, fitted: Fitted) -> Units | None:
        """For a model that has none. A trained one takes matrices on its scale as they are."""
        if not (source.items.has_labels and source.sizes[Split.TRAIN]):
            return None
        if fitted.extent is not None:
            scales = Scales.of(source.leading_matrices(MATRICES_FOR_SCALE))
            if not scales.mostly_outside(fitted.extent):
                return None
            warnings.warn(
                "These matrices are on another scale than the model was trained on. They are "
                "converted by a centre and a scale that are fitted to those with label 0.",
                NumericalWarning,
                stacklevel=2,
            )
        key = (source.two_mode, source.batching.is_stratified)
        if key not in self._units:
            self._units[key] = fit_units(source.training_items(), source.two_mode)
        return self._units[key]

    @property
    def source(self) -> Source:
        """The source of the batches, on the Trainer's device if there is one, else the CPU."""
        wanted = (self._placement(), self.needs)
        if self._source is None or self._opened_for != wanted:
            source = self.open(*wanted)
            source.check_memory()
            self._source = source
            self._opened_for = wanted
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
        return {"draws_by_batch": self._draws_by_batch}

    def load_state_dict(self, state_dict: dict[str, bool]) -> None:
        self._draws_by_batch = state_dict["draws_by_batch"]
        self._source = None

    def teardown(self, stage: str) -> None:
        """Free the drawn matrices. The same ones are drawn again if they are needed.

        Args:
            stage: The Trainer's stage that has ended. It makes no difference.
        """
        if not self._is_held:
            self._source = None

    @contextmanager
    def _held(self, shared_as: str | None) -> Iterator[None]:
        """Within it no stage's end frees the matrices. `shared_as` is for `FixedSource`."""
        self._is_held = True
        self._shared_as = shared_as
        try:
            yield
        finally:
            self._is_held = False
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

    def predict_dataloader(self) -> "PredictionLoader":
        """All of your own matrices in their order, or an ensemble's test batches."""
        return PredictionLoader(self, Split.TEST)


def _in_memory(source: Ensemble | Items | Matrices | None) -> Ensemble | Items:
    if isinstance(source, type):
        raise NlapError(f"Give an instance, as in {source.__name__}(), and not the class.")
    if source is None:
        return PlantedSubmatrix()
    return source if isinstance(source, Ensemble | Items) else Items(source)


def tell(needs: Needs, holder: object) -> None:
    """Pass it to any `MatrixData` here: itself, one of its loaders, or a collection of those."""
    if isinstance(holder, Loader):
        holder = holder.data
    if isinstance(holder, MatrixData) and not isinstance(holder.origin, Ensemble):
        holder.needs = needs  # An ensemble's matrices suit any model as they are.
    elif isinstance(holder, list | tuple | dict):
        for member in holder.values() if isinstance(holder, dict) else holder:
            tell(needs, member)


class Loader:
    """One split's batches. Unlike a DataLoader it needs no worker, copy or saved random state."""

    def __init__(self, data: MatrixData, split: Split) -> None:
        self.data = data
        self.split = split
        self._passes = 0  # With no Trainer, this stands in for the epoch.

    def __len__(self) -> int:
        self.data.source.check_usable(self.split)
        return self.data.source.steps(self.split)

    def __iter__(self) -> Iterator[Batch]:
        self.data.source.check_usable(self.split)
        epoch = self.data.trainer.current_epoch if self.data.trainer else self._passes
        self._passes += 1
        yield from self.data.source.batches(self.split, epoch)


class PredictionLoader(Loader):
    """The batches to predict on, which need no labels."""

    def __len__(self) -> int:
        return self.data.source.prediction_steps()

    def __iter__(self) -> Iterator[Batch]:
        yield from self.data.source.prediction_batches()
