"""What a learner fits to its training set before the first step, whichever loader brings that."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

from torch.utils.data import DataLoader, IterableDataset

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import collate
from nlap_torch.data.datamodule import Loader
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.items import Item, as_array, on_host, split_into_parts
from nlap_torch.data.units import MATRICES_FOR_SCALE, fit_noise, fit_units, refuse_graphs
from nlap_torch.ensembles.models import generator
from nlap_torch.ensembles.noises import StoredNoise
from nlap_torch.sigma.fitted import Units
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.units import Scales


@dataclass(frozen=True)
class TrainingSet:
    """A user's own training matrices.

    Attributes:
        items: Goes through them in an order that no batch size, shuffle or rank changes, if the
            loader allows that. Otherwise through the first batch.
        two_mode: Whether rows and columns are different things.
        units: Those that the model takes matrices in.
        items_are_converted: Whether `items` are in the theory's units already.
        reading: The flags that its files were read with, if it is from files.
        feature_names: Those of its row features, if it names them.
    """

    items: Callable[[], Iterator[Item]]
    two_mode: bool
    units: Units | None
    items_are_converted: bool = False
    reading: Mapping[str, object] = field(default_factory=dict)
    feature_names: Sequence[str] | None = None

    @staticmethod
    def of_source(source: DatasetSource) -> "TrainingSet":
        """That of a `MatrixData`."""
        return TrainingSet(
            source.training_items,
            source.two_mode,
            source.units,
            reading=source.items.reading,
            feature_names=source.items.feature_names,
        )

    @staticmethod
    def of_loader(loader: object, first: object, two_mode: bool) -> "TrainingSet":
        """That of any loader, whose first batch was `first`."""
        if isinstance(loader, Loader) and isinstance(loader.data.source, DatasetSource):
            return TrainingSet.of_source(loader.data.source)
        checked = first if isinstance(first, Batch) else collate(first, two_mode)
        two_mode = len(checked.hardest.matrix.sides) == 2
        if isinstance(first, Batch):
            items = partial(_items, first.matrix, first.label, first.features)
            return TrainingSet(items, two_mode, first.units, items_are_converted=True)
        batches = partial(_batches_of, loader, first)
        items = partial(_items_of_given, batches, two_mode)
        leading = islice(batches(), MATRICES_FOR_SCALE)
        collated = [collate(given, two_mode) for given in leading]
        scales = Scales.of([operator for batch in collated for operator in batch.operators])
        units = fit_units(items(), two_mode) if scales.mostly_outside(None) else None
        return TrainingSet(items, two_mode, units)

    def noise_for_a_transform(self) -> StoredNoise:
        """The law of the noise. Matrices on which no transform could act are refused."""
        refuse_graphs(self.items(), self.two_mode)
        units = None if self.items_are_converted else self.units
        return fit_noise(self.items(), self.two_mode, units)


def _batches_of(loader: object, first: object) -> Iterator[object]:
    """A batch of each item alone, where a DataLoader's Dataset can be indexed."""
    if not _is_indexed(loader):
        yield first
        return
    assert isinstance(loader, DataLoader)
    # A sampler of a subset has its indices. A Dataset may be sorted by label, hence the shuffle.
    indices = getattr(loader.sampler, "indices", None)
    if indices is None:
        indices = range(len(loader.dataset))  # type: ignore[arg-type]
    for index in generator(0).permutation(sorted(map(int, indices))).tolist():
        yield loader.collate_fn([loader.dataset[index]])


def _is_indexed(loader: object) -> bool:
    return (
        isinstance(loader, DataLoader)
        and loader.batch_sampler is not None
        and hasattr(loader.dataset, "__len__")
        and not isinstance(loader.dataset, IterableDataset)
    )


def _items_of_given(batches: Callable[[], Iterable[object]], two_mode: bool) -> Iterator[Item]:
    for given in batches():
        collate(given, two_mode)  # It refuses what is not fit to be used.
        matrices, labels, _, features = split_into_parts(given)
        yield from _items(matrices, labels, features)


def _items(matrices: Any, labels: Any, features: Any) -> Iterator[Item]:
    """A sparse matrix that has been converted already is an operator, and is passed over."""
    for place, label in enumerate(labels.flatten().tolist()):
        if isinstance(matrices, Operator) or isinstance(matrices[place], Operator):
            continue
        own = None if features is None else as_array(features[place]).astype(float)
        yield Item(on_host(matrices[place]), label, signal=None, features=own)
